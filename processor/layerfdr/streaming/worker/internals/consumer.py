"""Faust's consumer, made to fetch spans for the lanes."""

import asyncio
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import aiokafka.client
import aiokafka.consumer.consumer
from aiokafka import AIOKafkaConsumer, ConsumerRecord
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.protocol.metadata import MetadataRequest
from faust.transport.drivers import aiokafka as driver

from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.kafka.fetch_waits import fetch_wait_ms
from layerfdr.streaming.worker.internals.group import GroupThread, StaticCoordinator, fatal_error, log
from layerfdr.streaming.worker.spans import BATCH_BYTES, Span

#: Above any real offset, so that Faust's filter for repeated offsets lets every span through.
_SPAN_OFFSET = 2**62
#: Without an empty span now and then, a dropped last batch would stall its partition for good.
_EMPTY_SPAN_SECONDS = 0.5
#: A partition that has room again waits this long, at most, for the fetch of the idle ones to end.
_FETCH_WAIT_MS = 150


def _as_tuple(self: Any, tp: Any, record: Any) -> Raw:
    return record.offset, record.key, record.value, record.headers or None


class _ConsumerThread(GroupThread):
    """Fetches spans, and only for partitions whose inbox has room."""

    _waiter: "asyncio.Future[None] | None" = None
    _empty_spans_due = 0.0
    #: Whether the last fetch was one that also reports empty spans.
    _beat = False
    #: For each partition that has room, and records that have not come: since when.
    _stalled: Mapping[int, float] = {}

    def _create_worker_consumer(self, transport: Any) -> Any:
        # aiokafka's own record takes longer to build than a hypothesis takes to parse.
        PartitionRecords._consumer_record = _as_tuple
        # Or asking after a deleted input topic would make it again, with the broker's number of partitions.
        aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
        aiokafka.consumer.consumer.GroupCoordinator = StaticCoordinator
        session_ms = int(self.app.session_timeout * 1000)
        return AIOKafkaConsumer(
            **self.app.connection.aiokafka(),
            group_id=self.app.conf.id,
            group_instance_id=self.app.member_id,
            partition_assignment_strategy=[self.app.assignor],
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 4),
            request_timeout_ms=session_ms + 20_000,
            fetch_max_wait_ms=_FETCH_WAIT_MS,
            retry_backoff_ms=250,
        )

    async def _fetch_records(
        self, consumer: Any, active_partitions: Any, timeout: float | None = None, max_records: int | None = None
    ) -> Any:
        fetcher = consumer._fetcher
        with fetcher._subscriptions.fetch_context():
            while not (spans := await self._spans(consumer)) and not self._beat:
                self._waiter = waiter = fetcher._create_fetch_waiter()
                await asyncio.wait([waiter], timeout=max(0, self._empty_spans_due - time.monotonic()))
                if not waiter.cancel():
                    waiter.exception()  # an error of the group, which `_watch_group` reports
        return {
            tp: [ConsumerRecord(tp.topic, tp.partition, _SPAN_OFFSET, 0, 0, None, span, None, 0, 0, ())]
            for tp, span in spans.items()
        }

    async def _spans(self, consumer: Any) -> dict[Any, Span]:
        """No `await` in here yields, so a position cannot move between its two readings."""
        subscriptions, inboxes, spans = consumer._fetcher._subscriptions, self.app.owner.inboxes(), {}
        self._beat = time.monotonic() >= self._empty_spans_due
        if self._beat:
            self._empty_spans_due = time.monotonic() + _EMPTY_SPAN_SECONDS
        if subscriptions.reassignment_in_progress or not self.consumer.flow_active:
            return {}
        assignment, now, stalled = subscriptions.subscription.assignment, time.monotonic(), {}
        for tp in assignment.tps:
            if (inbox := inboxes.get(tp.partition)) is None:
                continue
            if (position := inbox.take_seek()) is not None:
                consumer.seek(tp, position)
            state = assignment.state_value(tp)
            inbox.log_end = state.lso or inbox.log_end
            if state.has_valid_position and (room := inbox.room()):
                span = await self._span(consumer, tp, state, room)
                if self._beat or span.records is None or span.end > span.start:
                    spans[tp] = span
                if span.start == span.end < inbox.log_end:
                    stalled[tp.partition] = self._stalled.get(tp.partition, now)
        self._stalled = stalled
        consumer._fetcher._fetch_max_wait_ms = fetch_wait_ms(_FETCH_WAIT_MS, now - min(stalled.values(), default=now))
        return spans

    async def _span(self, consumer: Any, tp: Any, state: Any, room: int) -> Span:
        start, size = state.position, 0
        records: list[Raw] = []
        try:
            while len(records) < room and size < BATCH_BYTES:
                if not (more := (await consumer._fetcher.fetched_records([tp], 0, 128)).get(tp)):
                    break
                size += sum([len(record[2]) for record in more if record[2]])
                records += more
        except Exception as error:
            if fatal := fatal_error(error):
                self.app.owner.fail(fatal)
            log.debug("aiokafka cannot read partition %d after offset %d: %r", tp.partition, start, error)
            consumer.seek(tp, start)
            return Span(start, start, None)
        return Span(start, state.position, records, size)

    def wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> Any:
        # Not on uvloop, though that is quicker: it can kill aiokafka's tasks when a broker dies (aiokafka #1038).
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def perform_seek(self) -> None:
        """The checkpoint says where to read; the group's offsets never do."""

    async def verify_all_partitions_active(self) -> None:
        """The worker watches progress itself."""


class Transport(driver.Transport):
    Consumer = _Consumer
