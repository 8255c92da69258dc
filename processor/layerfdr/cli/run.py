"""The commands that run until they are stopped: `broker`, `worker` and `dev`."""

import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.signals import raise_lost_interrupt, until_signalled
from layerfdr.cli.terminal import say

if TYPE_CHECKING:
    from layerfdr.operations.local_kafka.broker import LocalKafka

_port = click.option("--port", type=click.IntRange(1, 65535), default=9092, show_default=True, help="Kafka's port.")
_worker_flags = shared.together(
    shared.cluster,
    shared.new_topics,
    shared.data_dir,
    shared.setting(
        "--session-timeout",
        type=click.FloatRange(1, 3600),
        default=10,
        show_default=True,
        help="Seconds of silence after which a worker's partitions move to others.",
    ),
    shared.setting("--http-host", default="127.0.0.1", show_default=True, help="Where to serve the dashboard."),
    shared.setting("--http-port", type=click.IntRange(0, 65535), help="Default: 8080, or any if that is taken."),
    shared.setting(
        "--http-public", is_flag=True, help="Serve session data beyond loopback with no LAYERFDR_HTTP_TOKEN."
    ),
    shared.setting("--log-format", type=click.Choice(["text", "json"]), default="text", help="Default: text."),
    shared.setting(
        "--log-level", type=click.Choice(["debug", "info", "warning"]), default="info", help="Default: info."
    ),
)


@contextmanager
def _local_kafka(flags: shared.Flags) -> Iterator["LocalKafka"]:
    from layerfdr.operations.local_kafka.broker import LocalKafka

    with LocalKafka(shared.data_path(flags, "kafka"), flags["port"], long_lived=True) as kafka:
        say("", f"Kafka is ready at {kafka.bootstrap}, with its data in {kafka.directory}. Ctrl-C stops it.")
        if kafka.warning:
            say("warning", kafka.warning)
        yield kafka


@click.command()
@_port
@shared.data_dir
def broker(**flags: Any) -> None:
    """Run a local Apache Kafka on loopback, until Ctrl-C.

    It needs no Java and no Docker, downloads Kafka once, and keeps its data between runs.

    \b
    Example:
      layerfdr broker --port 9092
    """
    with until_signalled(), _local_kafka(flags) as kafka:
        while True:
            kafka.check_running()
            time.sleep(0.2)


@click.command()
@_worker_flags
def worker(**flags: Any) -> None:
    """Run the stream processor, until SIGTERM or Ctrl-C.

    It creates and checks its topics. Workers with the same --prefix share the partitions.

    \b
    Example:
      layerfdr worker --bootstrap kafka:9092 --data-dir /var/lib/layerfdr
    """
    with until_signalled():
        _work(flags, _write_token())


@click.command()
@_port
@_worker_flags
def dev(**flags: Any) -> None:
    """Run a local Kafka, a worker and the dashboard, until Ctrl-C.

    The data stays for the next run. With --bootstrap it uses that cluster, and starts none. It takes records
    over HTTP too, and prints a curl line that sends one.

    \b
    Example:
      layerfdr dev      # then, in another terminal:
      layerfdr send results.csv --layers team,metric
    """
    with until_signalled():
        given = _write_token()
        token = given or secrets.token_urlsafe(18)
        invite = partial(_invite, "$LAYERFDR_HTTP_WRITE_TOKEN" if given else token)
        if flags["bootstrap"] or flags["client_properties"]:
            _work(flags, token, invite)
        else:
            with _local_kafka(flags) as kafka:
                _work({**flags, "bootstrap": kafka.bootstrap}, token, invite, kafka.check_running)


def _write_token() -> str | None:
    return os.environ.get("LAYERFDR_HTTP_WRITE_TOKEN", "").strip() or None


def _invite(token: str, url: str) -> None:
    """To the person who has started `dev`. It is no part of the log."""
    record = (
        '{"type": "experiment", "session": "first-try", "experiment": "one-click", "groups": {"team": "payments"}, '
        '"results": [{"id": "b/revenue", "groups": {"metric": "revenue"}, "estimate": 0.016, "std_error": 0.004}]}'
    )
    url = url.replace("0.0.0.0", "127.0.0.1").replace("[::]", "[::1]")
    say("", "To send an experiment, and get its decision:")
    say("", f"curl '{url}/api/records?wait=30' -H \"Authorization: Bearer {token}\" -d '{record}'")


def _work(
    flags: shared.Flags,
    write_token: str | None,
    on_listening: Callable[[str], None] = lambda url: None,
    check_broker: Callable[[], None] | None = None,
) -> None:
    import logging

    from layerfdr.cli.worker_process import WorkerOptions, run_worker
    from layerfdr.errors import LayerFDRError
    from layerfdr.streaming.worker import logs
    from layerfdr.web.access import HttpOptions

    def listening(url: str) -> None:
        raise_lost_interrupt()  # from here on, the event loop takes the signals
        on_listening(url)

    logs.configure(flags["log_format"], flags["log_level"])
    try:
        connection, topics = shared.connect(flags)
        options = WorkerOptions(
            lambda cluster_id: shared.data_path(flags, "worker", cluster_id, topics.prefix),
            flags["partitions"],
            flags["replication"],
            flags["session_timeout"],
            HttpOptions(flags["http_host"], flags["http_port"], shared.http_token(), flags["http_public"], write_token),
            listening,
            check_broker,
        )
        run_worker(connection, topics, options)
    except Exception as error:
        raise_lost_interrupt()
        known = isinstance(error, LayerFDRError | OSError)
        logging.getLogger("layerfdr").error("stopped: %s", error, exc_info=not known)
        raise SystemExit(2 if known else 1) from None
