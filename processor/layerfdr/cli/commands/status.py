"""`layerfdr status`."""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.output import chosen_format, write_rows
from layerfdr.cli.session_text import by_code, describe_running, describe_session
from layerfdr.cli.terminal import plural, progress, say, table
from layerfdr.reporting.summary import summarise
from layerfdr.reporting.verdict_words import counted

if TYPE_CHECKING:
    from layerfdr.cli.stored import InKafka, InStateFile

Summary = dict[str, Any]
_TABLE_PAGE, _TABLE_EXPERIMENTS = 200, 20


@click.command()
@click.argument("session", required=False)
@shared.state()
@shared.cluster
@click.option(
    "--limit",
    type=click.IntRange(1),
    help=f"In a table, {_TABLE_PAGE} sessions or {_TABLE_EXPERIMENTS} experiments by default.",
)
@click.option("--after", default="", metavar="SESSION", help="Start after this name.")
@shared.output_format
def status(session: str | None, limit: int | None, after: str, output_format: str | None, **flags: Any) -> None:
    """Show the sessions: their verdicts, settings, guarantee, levels and running experiments.

    It reads what has been committed to Kafka, so no worker need be running; or it reads a state file.

    \b
    Examples:
      layerfdr status
      layerfdr status checkout --state budget.json
    """
    from layerfdr.cli.stored import InKafka, InStateFile

    sessions = _OfStateFile(InStateFile(flags["state"])) if flags["state"] else _OfKafka(InKafka(flags))
    as_table = (output_format := chosen_format(output_format)) == "table"
    if session is None:
        _show_all(sessions, after, limit or (_TABLE_PAGE if as_table else None), output_format)
        return
    with progress("reading"):
        summary = sessions.one(session, limit or (_TABLE_EXPERIMENTS if as_table else None))
    if not as_table:
        write_rows([summary], output_format)
        return
    print(describe_session(summary))
    if running := summary["experiments"]:
        print(describe_running(running), flush=True)
    if more := summary["running"] - len(running):
        say("", f"... and {plural(more, 'more running experiment')}; --limit shows more")


class _OfKafka:
    def __init__(self, kafka: "InKafka") -> None:
        self._kafka, self._follower = kafka, kafka.follower

    def one(self, name: str, most: int | None) -> Summary:
        from layerfdr.reporting.sessions import with_experiments

        self._kafka.session(name)
        return with_experiments(self._follower.index, name, most, look_at_all=True)

    def all(self, after: str) -> Iterator[Summary]:
        from layerfdr.reporting.sessions import summaries

        with progress("reading"):
            self._follower.refresh()
        return summaries(self._follower.index, after)

    def totals(self) -> str:
        dead_letters = by_code(self._follower.dead_letters()) or "none"
        return f"{plural(self._follower.index.count(), 'session')}; dead letters: {dead_letters}."


class _OfStateFile:
    def __init__(self, file: "InStateFile") -> None:
        self._file = file

    def one(self, name: str, most: int | None) -> Summary:
        from layerfdr.reporting.sessions import detailed

        running = list(session.experiments.running.values()) if (session := self._file.session(name)) else []
        return detailed(self._summary(name), session, running, most)

    def all(self, after: str) -> Iterator[Summary]:
        return (self._summary(name) for name in self._file.names() if name > after)

    def totals(self) -> str:
        return f"{plural(len(self._file.names()), 'session')}."

    def _summary(self, name: str) -> Summary:
        return summarise(name, self._file.status(name), self._file.session(name))


def _show_all(sessions: _OfKafka | _OfStateFile, after: str, limit: int | None, output_format: str) -> None:
    every = sessions.all(after)
    rows = list(islice(every, limit)) if limit else []
    if output_format != "table":
        write_rows(rows if limit else every, output_format)
    elif rows:
        lines = [_line(summary) for summary in rows]
        header = [column for column in lines[0] if column != "verdicts" or any(line[column] for line in lines)]
        print(table(header, [[line[column] for column in header] for line in lines]), flush=True)
    say("", sessions.totals())
    if next(every, None) is not None:
        say("", f"For the next page: --after {rows[-1]['session']!r}")


def _line(summary: Summary) -> dict[str, object]:
    settings, layers = summary["settings"], summary["layers"]
    found = ", ".join(f"{name} {part['discoveries']:,} ({part['level']:.2g})" for name, part in layers.items())
    return {
        "session": summary["session"],
        "status": summary["status"] + (", levels low" if summary["warning"] else ""),
        "verdicts": counted(summary["verdicts"]),
        "method": f"{settings['method']}, α {settings['alpha']:g}" if settings else "",
        "tests": summary["tests"],
        "running": summary["running"],
        "discoveries (next level)": found,
        "guarantee": summary["guarantee"]["statement"] if settings else "",
    }
