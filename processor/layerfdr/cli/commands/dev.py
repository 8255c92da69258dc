"""`layerfdr dev`."""

import secrets
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli import serving
from layerfdr.cli.notify_flags import notifier, notify_flags
from layerfdr.cli.signals import until_signalled
from layerfdr.cli.terminal import say

if TYPE_CHECKING:
    from layerfdr.notify.feeds.base import Feed, Place


@click.command()
@serving.kafka_port
@serving.worker_flags
@notify_flags
def dev(**flags: Any) -> None:
    """Run a local Kafka, a worker and the dashboard, until Ctrl-C.

    The data stays for the next run. With --bootstrap it uses that cluster, and starts none. It takes records
    over HTTP too, and prints a curl line that sends one. With --webhook, --chat or --table, it also does what
    `notify` does.

    \b
    Example:
      layerfdr dev      # then, in another terminal:
      layerfdr send results.csv --layers team,metric
    """
    with until_signalled(), ExitStack() as stack:
        given, dashboard = serving.given_write_token(), ""
        token = given or secrets.token_urlsafe(18)
        notifying = notifier(flags, lambda: dashboard)
        checks: list[Callable[[], None]] = [notifying.check]
        if not (flags["bootstrap"] or flags["client_properties"]):
            kafka = stack.enter_context(serving.local_kafka(flags))
            flags["bootstrap"] = kafka.bootstrap
            checks.append(kafka.check_running)

        def listening(url: str) -> None:
            nonlocal dashboard
            dashboard = url.replace("0.0.0.0", "127.0.0.1").replace("[::]", "[::1]")
            if notifying.deliveries:
                stack.enter_context(notifying).start(_feeds(flags))
            _invite("$LAYERFDR_HTTP_WRITE_TOKEN" if given else token, dashboard)

        def check() -> None:
            for each in checks:
                each()

        serving.work(flags, token, listening, check)


def _feeds(flags: shared.Flags) -> Callable[["Place"], "Feed"]:
    """The worker has made the topics, and has decided nothing yet."""
    from layerfdr.notify.feeds.kafka import kafka_feeds
    from layerfdr.streaming.kafka.cluster import Cluster

    connection, topics = shared.connect(flags)
    return kafka_feeds(Cluster(connection), topics)


def _invite(token: str, url: str) -> None:
    """To the person who has started `dev`. It is no part of the log."""
    record = (
        '{"type": "experiment", "session": "first-try", "experiment": "one-click", "groups": {"team": "payments"}, '
        '"results": [{"id": "b/revenue", "groups": {"metric": "revenue"}, "estimate": 0.016, "std_error": 0.004}]}'
    )
    say("", "To send an experiment, and get its decision:")
    say("", f"curl '{url}/api/records?wait=30' -H \"Authorization: Bearer {token}\" -d '{record}'")
