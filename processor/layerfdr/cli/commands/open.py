"""`layerfdr open`."""

from collections.abc import Sequence
from typing import Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.destination import destination
from layerfdr.cli.reading_flags import reading
from layerfdr.cli.terminal import say
from layerfdr.engine.opening import check_same, new_settings
from layerfdr.engine.plans.starting import METRIC_LAYER
from layerfdr.engine.plans.validation import check_takes_plans
from layerfdr.engine.records import Plan
from layerfdr.errors import shown


@click.command()
@click.argument("name")
@click.option(
    "--learn-from",
    metavar="SESSION|FILE",
    help="Favour from the start the teams and metrics that have had effects there.",
)
@shared.state("Open it in this state file, and not in Kafka.")
@shared.dry_run
@shared.cluster
@shared.new_topics
@shared.settings
@reading
def open(name: str, learn_from: str | None, **flags: Any) -> None:
    """Open a new session for verdicts, as for a new year.

    Its settings are fixed for good. The past may be a session, a file of results as `decide` reads it, or the
    JSON Lines of `export`. It must hold no data of an experiment that the new session will decide. The layers are
    those of the past unless --layers names others; with no past, `metric`.

    \b
    Examples:
      layerfdr open 2027 --layers team,metric --alpha 0.1
      layerfdr open 2028 --learn-from 2027 --state budget.json
    """
    from layerfdr.cli.past import learned

    given = shared.given_settings(flags)
    if flags["session"] not in (None, name):
        raise click.UsageError("NAME is the new session; an earlier one goes in --learn-from")
    layers: Sequence[str] = [METRIC_LAYER]
    if learn_from is not None:
        layers, given["learned"] = learned(learn_from, given.get("layers"), flags)
    settings = new_settings(Plan, layers, given)
    if "method" not in given:
        check_takes_plans(settings)
    elif not settings.traits.takes_plans:
        say("note", f"a session of {settings.method} gives discoveries, but takes no plans and gives no verdicts")
    with destination(name, flags | {"output": None, "output_format": "jsonl"}, opens=True) as target:
        if existing := target.engine.open.get(name):
            check_same(name, existing.settings, settings)
            say("note", f"session {shown(name)} is open already, with these settings")
            return
        target.put({"type": "open", **settings.to_dict()})
    listed = ", ".join(settings.layers) or "none"
    opened = "would be opened" if flags["dry_run"] else "is open"
    say("", f"Session {name} {opened}: {settings.method}, α {settings.alpha:g}; layers: {listed}.")
