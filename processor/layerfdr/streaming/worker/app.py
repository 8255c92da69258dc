"""The worker: a Faust agent that hands each partition's spans to that partition's lane."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from aiokafka.errors import KafkaError

from layerfdr.errors import LayerFDRError
from layerfdr.streaming.commit.deployment import Deployment
from layerfdr.streaming.kafka.cluster import Unavailable
from layerfdr.streaming.worker import descriptors
from layerfdr.streaming.worker.datadir import DataDirectory
from layerfdr.streaming.worker.internals.app import App
from layerfdr.streaming.worker.lane import Context, Lane
from layerfdr.streaming.worker.metrics import Metrics
from layerfdr.streaming.worker.spans import Inbox
from layerfdr.streaming.worker.watchdog import Watchdog

log = logging.getLogger(__name__)

#: The records that may wait, over all partitions, and the bounds on one partition's share.
_WAITING_RECORDS, _LEAST_SHARE, _GREATEST_SHARE = 32_000, 500, 8_000


class Worker:
    """Made and run in the event loop. `inboxes`, `lanes` and `fail` may be called from any thread."""

    def __init__(self, deployment: Deployment, directory: DataDirectory, session_timeout: float) -> None:
        descriptors.raise_limit()
        self.deployment = deployment
        self.metrics = Metrics()
        self.watchdog = Watchdog(deployment, self.lanes, self.fail, session_timeout)
        self._loop = asyncio.get_running_loop()
        self._app = App(self, deployment.cluster.connection, deployment.topics, directory, session_timeout)
        self._app.on_spans(self._agent)
        self._context = Context(deployment, self.metrics, self._app.open_db, self._app.delete_db, self._on_lane_failure)
        self._lanes: dict[int, Lane] = {}  # replaced, never changed, so that other threads can read it
        self._latest: dict[int, Lane] = {}  # includes lanes that were given up, and may still be ending
        self._generation: int | None = None
        self._failures: Counter[int] = Counter()
        self._published: dict[int, int] = {}
        self._stopping = asyncio.Event()
        self.error: BaseException | None = None

    async def _agent(self, stream: Any) -> None:
        async for event in stream.events():
            if lane := self._lanes.get(event.message.partition):
                lane.inbox.put(event.value)

    def inboxes(self) -> Mapping[int, Inbox]:
        return {partition: lane.inbox for partition, lane in self._lanes.items() if not lane.failed}

    def lanes(self) -> list[Lane] | None:
        return None if self._generation is None or self._app.rebalancing else list(self._lanes.values())

    def assign(self, partitions: set[int], generation: int) -> None:
        """A lane goes on only if no other worker can have had its partition in between."""
        if self._stopping.is_set():
            return
        try:
            descriptors.check_limit(len(partitions))
        except LayerFDRError as error:
            self.fail(error)
            return
        unbroken = self._generation == generation - 1
        lanes = {n: lane for n, lane in self._lanes.items() if n in partitions and unbroken and not lane.failed}
        for partition in self._lanes.keys() - lanes.keys():
            self._lanes[partition].stop()
        share = min(max(_WAITING_RECORDS // max(len(partitions), 1), _LEAST_SHARE), _GREATEST_SHARE)
        for lane in lanes.values():
            lane.inbox.capacity = share
            lane.inbox.seek()  # the consumer forgets its positions at each assignment
        for partition in partitions - lanes.keys():
            inbox = Inbox(share, self._app.wake_consumer)
            lane = Lane(self._context, partition, inbox, self._latest.get(partition))
            lanes[partition] = self._latest[partition] = lane
            lane.start()
        self._lanes, self._generation, self._published = lanes, generation, {}
        self.metrics.rebalances.inc()
        log.info("assigned partitions %s", sorted(partitions))

    def _on_lane_failure(self, lane: Lane, error: Exception) -> None:
        if isinstance(descriptors.explained(error), Unavailable):
            self._loop.call_soon_threadsafe(self._lose, lane, error)
        else:
            self.fail(error)

    def _lose(self, lane: Lane, error: Exception) -> None:
        """Rejoin the group. Taking the partition again at once could fence its rightful owner."""
        log.warning("partition %d: %s; dropping its memory and rejoining the group", lane.partition, error)
        self.metrics.restarts.inc()
        self._failures[lane.partition] += 1

        def rejoin() -> None:
            if self._lanes.get(lane.partition) is lane and not self._stopping.is_set():
                self._app.rejoin()

        self._loop.call_later(min(0.25 * 2 ** min(self._failures[lane.partition], 7), 20), rejoin)

    def lags(self) -> dict[int, int]:
        """The input offsets that are not yet decided, in each recovered partition. Any thread may ask."""
        lanes = self._lanes.items()
        return {n: max(0, lane.inbox.log_end - lane.checkpoint) for n, lane in lanes if lane.checkpoint is not None}

    def update_gauges(self) -> None:
        metrics = self.metrics
        metrics.lag.clear()
        for partition, lag in self.lags().items():
            metrics.lag.labels(partition).set(lag)
        metrics.blocked.clear()
        for partition in self._lanes:
            metrics.blocked.labels(partition).set(self.watchdog.topic_checks.blocked.get(partition, 0))
        metrics.partitions.set(len(self._lanes))
        metrics.ready.set(self.watchdog.why_not_ready() is None)
        metrics.healthy.set(self.watchdog.why_stuck() is None)

    def fail(self, error: BaseException) -> None:
        self.error = self.error or descriptors.explained(error)
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self.stop)

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        """Decide until `stop` or a failure. Then commit what is in flight, and close RocksDB."""
        self.watchdog.start()
        self._faust = asyncio.create_task(self._run_faust())
        while not self._stopping.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), 1)
            await self._publish_offsets()
        self.watchdog.stop()
        for lane in self._latest.values():
            lane.stop()
        deadline = time.monotonic() + 5
        while any(lane.is_alive() for lane in self._latest.values()) and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        await self._publish_offsets()

    async def leave(self) -> None:
        """Leave the group, so that others take over at once. It may never return if Kafka is away."""
        await self._app.stop()

    async def _run_faust(self) -> None:
        try:
            await self._app.start()
            await self._app.wait_until_stopped()
        except KafkaError as error:
            self.fail(LayerFDRError(f"the consumer could not start: {error}"))
        except Exception as error:
            self.fail(error)
        if not self._stopping.is_set():
            self.fail(self._app.crash_reason or RuntimeError("Faust stopped"))

    async def _publish_offsets(self) -> None:
        offsets = {n: lane.checkpoint for n, lane in self._lanes.items() if lane.checkpoint is not None}
        if offsets and offsets != self._published and await self._app.publish_offsets(offsets):
            for partition, offset in offsets.items():
                if offset != self._published.get(partition, offset):
                    self._failures.pop(partition, None)
            self._published = offsets
