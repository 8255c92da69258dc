"""`layerfdr notify`."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli import serving
from layerfdr.cli.notify_flags import notifier, notify_flags
from layerfdr.cli.signals import end_like_ctrl_c, until_signalled
from layerfdr.errors import LayerFDRError

if TYPE_CHECKING:
    from layerfdr.notify.feeds.base import Feed, Place

log = logging.getLogger("layerfdr.notify")

_LOCAL_DASHBOARD = "http://127.0.0.1:8080"


@click.command()
@notify_flags
@click.option("--once", is_flag=True, help="Stop when all the decisions so far have been dealt with.")
@shared.cluster
@shared.state("Follow this state file's decisions, and not Kafka's.")
@shared.setting("--http-host", default="127.0.0.1", show_default=True, help="Where to serve the probes and metrics.")
@shared.setting("--http-port", type=click.IntRange(0, 65535), help="Default: they are not served.")
@serving.log_flags
def notify(state: Path | None, once: bool, **flags: Any) -> None:
    """Tell a webhook or a chat of each verdict, or keep a table of all decisions.

    Each is delivered at least once, in order within a session. A destination that is down is retried, and one that
    refuses for good ends the command. A webhook is signed with LAYERFDR_WEBHOOK_SECRET. Give a URL that holds a
    secret by its variable, since anyone on the machine can read a command line.

    \b
    Examples:
      LAYERFDR_CHAT_URL=slack://TOKEN_A/TOKEN_B/TOKEN_C layerfdr notify --only team=payments
      layerfdr notify --state budget.json --database sqlite:///decisions.db --table decisions --once
    """
    from layerfdr.streaming.worker import logs

    with ExitStack() as stack:
        if once:  # a signal is no ordinary end then, since some decisions may be left
            end_like_ctrl_c()
        else:
            stack.enter_context(until_signalled())
        running = notifier(flags, lambda: None if state else _LOCAL_DASHBOARD, once)
        if not running.deliveries:
            raise click.UsageError("name a destination: --webhook URL, --chat URL, or --database URL --table NAME")
        logs.configure(flags["log_format"], flags["log_level"])
        if flags["chat"] and not (state or flags["dashboard_url"]):
            log.info("links lead to %s; give --dashboard-url if people reach it elsewhere", _LOCAL_DASHBOARD)
        if flags["http_port"] is not None and not once:
            from layerfdr.notify.monitoring import monitored

            stack.enter_context(monitored(running.deliveries, flags["http_host"], flags["http_port"]))
        stack.enter_context(running).start(_from_state_file(state, once) if state else _from_kafka(flags, once))
        running.wait()


def _from_state_file(state: Path, once: bool) -> Callable[["Place"], "Feed"]:
    from layerfdr.notify.feeds.state_file import StateFileFeed

    if not state.exists():
        if once or not state.resolve().parent.is_dir():
            raise LayerFDRError(f"the state file {state} does not exist")
        log.info("waiting for a run to create %s", state)
    return partial(StateFileFeed, state)


def _from_kafka(flags: shared.Flags, once: bool) -> Callable[["Place"], "Feed"]:
    from layerfdr.notify.feeds.kafka import kafka_feeds
    from layerfdr.streaming.kafka.cluster import Cluster

    connection, topics = shared.connect(flags)
    cluster = Cluster(connection)
    if once or cluster.describe(topics.decisions):
        return kafka_feeds(cluster, topics)
    log.info("waiting for a worker to create %s", topics.decisions)
    while not cluster.describe(topics.decisions):
        time.sleep(0.5)
    return kafka_feeds(cluster, topics, all_is_new=True)
