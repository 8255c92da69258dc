"""`layerfdr status`."""

from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.output import by_code, chosen_format, describe_running, describe_session, write_rows
from layerfdr.cli.terminal import plural, progress, safe, say, table

if TYPE_CHECKING:
    from layerfdr.streaming.index.follower import SessionFollower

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
    from layerfdr.streaming.index.follower import SessionFollower
    from layerfdr.streaming.kafka.cluster import Cluster

    connection, topics = shared.connect(flags)
    follower = SessionFollower(Cluster(connection), topics)
    if session is None:
        _show_all(follower, after, limit, chosen_format(output_format))
    else:
        _show_one(follower, session, limit, chosen_format(output_format))


def _show_one(follower: "SessionFollower", session: str, limit: int | None, output_format: str) -> None:
    from layerfdr.reporting.sessions import with_experiments

    with progress("reading"):
        follower.refresh([follower.home(session)])
        if not follower.index.session(session):
            follower.refresh()  # for a name to suggest
    most = limit or (_TABLE_EXPERIMENTS if output_format == "table" else None)
    summary = with_experiments(follower.index, session, most)
    if output_format != "table":
        write_rows([summary], output_format)
        return
    print(describe_session(summary) + (f"\n  {safe(summary['warning'])}" if summary["warning"] else ""))
    if running := summary["experiments"]:
        print(describe_running(running), flush=True)
    if more := summary["running"] - len(running):
        say("", f"... and {plural(more, 'more running experiment')}; --limit shows more")


def _show_all(follower: "SessionFollower", after: str, limit: int | None, output_format: str) -> None:
    from layerfdr.reporting.sessions import page, summaries

    with progress("reading"):
        follower.refresh()
    index, last = follower.index, None
    if limit or output_format == "table":
        shown = page(index, after, limit or _TABLE_PAGE)
        rows, last = shown["sessions"], shown["next"]
    else:
        rows = summaries(index, after)
    if output_format != "table":
        write_rows(rows, output_format)
    elif rows:
        header = ("session", "status", "method", "tests", "running", "discoveries (next level)", "guarantee")
        print(table(header, [_line(summary) for summary in rows]), flush=True)
    say("", f"{plural(index.count(), 'session')}; dead letters: {by_code(follower.dead_letters()) or 'none'}.")
    if last:
        say("", f"For the next page: --after {last!r}")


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
