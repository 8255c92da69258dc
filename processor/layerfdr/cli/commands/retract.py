"""`layerfdr retract`."""

from typing import Any

import click

from layerfdr.cli.destination import destination, of_experiments
from layerfdr.cli.terminal import say
from layerfdr.errors import shown


@click.command()
@click.option("--reason", required=True, help="What was wrong, for those who acted on the verdict.")
@of_experiments
def retract(experiments: tuple[str, ...], reason: str, session: str, date: str | None, **flags: Any) -> None:
    """Withdraw the verdicts of experiments whose data were wrong.

    They may be running or ended. Each variant gets the verdict `retracted`, and the session gives up the budget that
    the experiment earned. This cannot be undone. If any name is wrong, nothing is retracted.

    \b
    Examples:
      layerfdr retract one-click --reason "the orders table was joined twice" --session checkout
      layerfdr retract one-click easy-returns --reason "a bad backfill" --state budget.json --dry-run
    """
    with destination(session, flags) as target:
        if not target.is_blind:
            target.session_with(experiments)
        for name in dict.fromkeys(experiments):
            before = len(target.decisions)
            target.put({"type": "retract", "experiment": name, "reason": reason, "date": date})
            if len(target.decisions) == before and not target.is_blind:
                say("note", f"{shown(name)} has been retracted already")
