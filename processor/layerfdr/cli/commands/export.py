"""`layerfdr export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.decisions import decision_writer
from layerfdr.cli.terminal import plural, say
from layerfdr.errors import LayerFDRError, shown

if TYPE_CHECKING:
    from layerfdr.cli.stored import Stored


@click.command()
@click.argument("name", metavar="[SESSION]", required=False)
@click.option("--session", help="The same as SESSION. Default: the only one.")
@click.option("--verdicts", is_flag=True, help="Only verdicts.")
@shared.state()
@shared.output
@shared.output_format
@shared.cluster
def export(name: str | None, session: str | None, verdicts: bool, output: Path | None, **flags: Any) -> None:
    """Print a session's past decisions, from Kafka or from the history of a state file.

    With --output it appends those that are newer than the file's last, so it can be run again and again.

    \b
    Examples:
      layerfdr export checkout --verdicts --format csv
      layerfdr export --state budget.json --output decisions.jsonl
    """
    from layerfdr.cli.decisions.output_file import append_decisions, checked_output
    from layerfdr.cli.stored import stored

    if name and session and name != session:
        raise click.UsageError("name one session")
    sessions = stored(flags)
    name = name or session or _only_session(sessions)
    decisions = (each for each in sessions.decisions(name) if each.verdict or not verdicts)
    if output:
        file = checked_output(output, flags["output_format"])
        appended = append_decisions(file, sessions.session, decisions, resumed=True)
        say("", f"Appended {plural(appended, 'decision')} to {output}.")
    else:
        write = decision_writer(flags["output_format"], sessions.session)
        for decision in decisions:
            write(decision)


def _only_session(sessions: "Stored") -> str:
    if len(names := sessions.names()) != 1:
        listed = ", ".join(map(shown, names[:10])) + ", ..." * (len(names) > 10)
        raise LayerFDRError(f"name the session, one of {listed}" if names else "there is no session yet")
    return names[0]
