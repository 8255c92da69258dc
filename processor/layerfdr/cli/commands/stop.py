"""`layerfdr stop`."""

from typing import Any

import click
import msgspec

from layerfdr.cli.destination import destination, of_experiments
from layerfdr.cli.terminal import say
from layerfdr.engine.records import Look
from layerfdr.errors import LayerFDRError, shown


@click.command()
@click.option("--variant", "variants", multiple=True, help="Drop only this variant; the others go on.")
@of_experiments
def stop(experiments: tuple[str, ...], variants: tuple[str, ...], session: str, date: str | None, **flags: Any) -> None:
    """End running experiments where they are, with no new evidence.

    Use it when a table no longer has rows for an experiment. Verdicts that were given stand. This cannot be undone.
    If any name is wrong, nothing is stopped.

    \b
    Examples:
      layerfdr stop one-click --session checkout
      layerfdr stop one-click --variant c --state budget.json
    """
    look = {"type": "look", "date": date} | ({"dropped": variants} if variants else {"stopped": True})
    with destination(session, flags) as target:
        running = None if target.is_blind else target.session_with(experiments).experiments.running
        for name in dict.fromkeys(experiments):
            if running is not None and name not in running:
                say("note", f"{shown(name)} has ended already")
            elif running is None or isinstance(record := running[name].stop_record(session), Look):
                target.put(look | {"experiment": name})
            elif variants:
                raise LayerFDRError(f"nothing was changed, since {shown(name)} has no plan, and so no variants to drop")
            else:
                target.put(msgspec.to_builtins(record))
