"""`layerfdr status`."""

from typing import Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.output import by_code, chosen_format, describe_running, describe_session, write_rows
from layerfdr.cli.terminal import plural, progress, safe, say, table

_TABLE_PAGE, _TABLE_EXPERIMENTS = 200, 20


@click.command()
@click.argument("session", required=False)
@shared.cluster
@click.option(
    "--limit",
    type=click.IntRange(1),
    help=f"In a table, {_TABLE_PAGE} sessions or {_TABLE_EXPERIMENTS} experiments by default.",
)
@click.option("--after", default="", metavar="SESSION", help="Start after this name.")
@shared.output_format
def status(session: str | None, limit: int | None, after: str, output_format: str | None, **flags: Any) -> None:
    """Show the sessions: their settings, guarantee, discoveries, levels and running experiments.

    It reads what has been committed to Kafka, so no worker need be running.

    \b
    Examples:
      layerfdr status
      layerfdr status checkout
    """
    from layerfdr.kafka.cluster import Cluster
    from layerfdr.kafka.sessions import SessionIndex

    connection, topics = shared.connect(flags)
    index, output_format = SessionIndex(Cluster(connection), topics), chosen_format(output_format)
    with progress("reading"):
        index.refresh()
    if session is not None:
        summary = index.summary(session)
        running = index.describe_running(session, limit or (_TABLE_EXPERIMENTS if output_format == "table" else None))
        if output_format != "table":
            write_rows([summary | {"experiments": running}], output_format)
            return
        print(describe_session(summary) + (f"\n  {safe(summary['warning'])}" if summary["warning"] else ""))
        if running:
            print(describe_running(running), flush=True)
        if more := summary["running"] - len(running):
            say("", f"... and {plural(more, 'more running experiment')}; --limit shows more")
        return

    page = index.page(after, limit or (_TABLE_PAGE if output_format == "table" else len(index.names())), "")
    if output_format != "table":
        write_rows(page["sessions"], output_format)
    elif page["sessions"]:
        header = ("session", "status", "method", "tests", "running", "discoveries (next level)", "guarantee")
        print(table(header, [_line(summary) for summary in page["sessions"]]), flush=True)
    say("", f"{plural(page['total'], 'session')}; dead letters: {by_code(page['dead_letters']) or 'none'}.")
    if page["next"]:
        say("", f"For the next page: --after {page['next']!r}")


def _line(summary: dict[str, Any]) -> tuple[object, ...]:
    settings, layers = summary["settings"], summary["layers"]
    return (
        summary["session"],
        summary["status"] + (", levels low" if summary["warning"] else ""),
        f"{settings['method']}, α {settings['alpha']:g}" if settings else "",
        summary["tests"],
        summary["running"],
        ", ".join(f"{name} {part['discoveries']:,} ({part['level']:.2g})" for name, part in layers.items()),
        summary["guarantee"]["statement"] if settings else "",
    )
