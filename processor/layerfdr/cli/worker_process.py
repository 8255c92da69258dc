"""A worker as a process: its checks at the start, its HTTP server, its signals, and its end."""

import asyncio
import ctypes
import gc
import logging
import os
import platform
import signal
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from layerfdr.streaming.commit.deployment import Deployment, prepare
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.streaming.worker.app import Worker
from layerfdr.streaming.worker.datadir import DataDirectory
from layerfdr.web.access import HttpOptions
from layerfdr.web.server import serve

log = logging.getLogger(__name__)

_LEAVE_SECONDS = 4.0
_M_ARENA_MAX = -8


@dataclass(frozen=True)
class WorkerOptions:
    #: From the cluster's id to the directory.
    directory: Callable[[str], Path]
    partitions: int | None
    replication: int | None
    session_timeout: float
    http: HttpOptions
    #: Told the address of the HTTP server.
    on_listening: Callable[[str], None]
    #: Asked now and then. What it raises stops the worker.
    check_broker: Callable[[], None] | None


def run_worker(connection: Connection, topics: Topics, options: WorkerOptions) -> None:
    """Run until SIGTERM or Ctrl-C. Raises whatever else stopped it."""
    _share_malloc_arenas()
    cluster = Cluster(connection)
    directory = DataDirectory(options.directory(cluster.id))
    directory.check(prefix=topics.prefix, cluster=cluster.id)
    deployment = prepare(cluster, topics, options.partitions, options.replication)
    directory.claim(
        prefix=topics.prefix,
        cluster=cluster.id,
        input_topic=deployment.found[topics.hypotheses].id,
        changelog_topic=deployment.found[topics.changelog].id,
    )
    # A batch makes many short-lived objects and no cycles; collecting at the default rate costs a fifth of the time.
    gc.freeze()
    gc.set_threshold(200_000, 20, 20)
    asyncio.run(_run(deployment, directory, options))


def _share_malloc_arenas() -> None:
    """glibc gives each thread a heap of its own, and each keeps its peak. Two save a fifth of a worker's memory."""
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)


async def _watch(worker: Worker, check: Callable[[], None] | None) -> None:
    try:
        while check:
            check()
            await asyncio.sleep(0.2)
    except Exception as error:
        worker.fail(error)


async def _run(deployment: Deployment, directory: DataDirectory, options: WorkerOptions) -> None:
    worker = Worker(deployment, directory, options.session_timeout)
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(signal_number, worker.stop)
    async with serve(worker, options.http) as url:
        options.on_listening(url)
        watch = asyncio.create_task(_watch(worker, options.check_broker))
        await worker.run()
        watch.cancel()
    error = worker.error

    def give_up() -> None:
        """With Kafka away, Faust waits for its consumer thread for ever. All that matters is committed."""
        log.log(logging.ERROR if error else logging.INFO, "%s", error or "stopped, without leaving the group")
        os._exit(2 if error else 0)

    timer = threading.Timer(_LEAVE_SECONDS, give_up)
    timer.start()
    await worker.leave()
    timer.cancel()
    if error:
        raise error
    log.info("stopped")
