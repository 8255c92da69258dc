"""What `broker`, `worker`, `dev` and `notify` share: their flags, the local Kafka, and running a worker."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.signals import raise_lost_interrupt
from layerfdr.cli.terminal import say

if TYPE_CHECKING:
    from layerfdr.operations.local_kafka.broker import LocalKafka

kafka_port = click.option("--port", type=click.IntRange(1, 65535), default=9092, help="Kafka's port. Default: 9092.")
log_flags = shared.together(
    shared.setting("--log-format", type=click.Choice(["text", "json"]), default="text", help="Default: text."),
    shared.setting(
        "--log-level", type=click.Choice(["debug", "info", "warning"]), default="info", help="Default: info."
    ),
)
worker_flags = shared.together(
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
    log_flags,
)


@contextmanager
def local_kafka(flags: shared.Flags) -> Iterator["LocalKafka"]:
    from layerfdr.operations.local_kafka.broker import LocalKafka

    with LocalKafka(shared.data_path(flags, "kafka"), flags["port"], long_lived=True) as kafka:
        say("", f"Kafka is ready at {kafka.bootstrap}, with its data in {kafka.directory}. Ctrl-C stops it.")
        if kafka.warning:
            say("warning", kafka.warning)
        yield kafka


def given_write_token() -> str | None:
    return os.environ.get("LAYERFDR_HTTP_WRITE_TOKEN", "").strip() or None


def work(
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
