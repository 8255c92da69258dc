"""Every use of a private name of Faust or aiokafka. Both are pinned, and `PRIVATE_NAMES` is tested.

Faust gives the group, the agent and the RocksDB table. Its fetching, offsets and recovery are replaced here;
docs/architecture.md says why.
"""

import asyncio
import logging
import shutil
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import faust
import rocksdict
from aiokafka import AIOKafkaConsumer, ConsumerRecord
from aiokafka import errors as kafka_errors
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.protocol.commit import OffsetCommitRequest
from faust.app.base import BootStrategy as FaustBootStrategy
from faust.stores.rocksdb import RocksDBOptions
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver

from layerfdr.errors import LayerFDRError
from layerfdr.kafka.cluster import Denied
from layerfdr.kafka.connection import Connection
from layerfdr.kafka.reader import Raw
from layerfdr.kafka.topics import Topics
from layerfdr.state.disk import Budget, blamed
from layerfdr.worker.spans import BATCH_BYTES, Inbox, Span

# Faust logs the start and stop of each subclass under the name of its module, so this one is kept apart.
log = logging.getLogger("layerfdr.worker.consumer")

#: The methods that are overridden or called below. Attributes of instances are covered by the worker's tests.
PRIVATE_NAMES = {
    "faust.App": ("_new_transport", "_fetcher"),
    "faust.stores.rocksdb.Store": ("_db_for_partition",),
    "faust.transport.drivers.aiokafka.Consumer": ("_new_consumer_thread",),
    "faust.transport.drivers.aiokafka.AIOKafkaConsumerThread": (
        "_create_worker_consumer",
        "_ensure_consumer",
        "_fetch_records",
    ),
    "aiokafka.consumer.fetcher.Fetcher": ("_create_fetch_waiter", "fetched_records"),
    "aiokafka.consumer.fetcher.PartitionRecords": ("_consumer_record",),
    "aiokafka.consumer.group_coordinator.GroupCoordinator": ("_send_req", "check_errors", "request_rejoin"),
    "aiokafka.consumer.subscription_state.SubscriptionState": ("fetch_context", "reassignment_in_progress"),
}

#: Above any real offset, so that Faust's filter for repeated offsets lets every span through.
_SPAN_OFFSET = 2**62
#: Without an empty span now and then, a dropped last batch would stall its partition for good.
_EMPTY_SPAN_SECONDS = 0.5


class Owner(Protocol):
    """The worker, as Faust's side sees it."""

    def inboxes(self) -> Mapping[int, Inbox]: ...
    def assign(self, partitions: set[int], generation: int) -> None: ...
    def fail(self, error: BaseException) -> None: ...


def _fatal(error: Exception) -> LayerFDRError | None:
    if isinstance(error, kafka_errors.GroupAuthorizationFailedError | kafka_errors.TopicAuthorizationFailedError):
        return Denied(f"not authorized to consume ({error}); docs/security.md lists the ACLs needed")
    if isinstance(error, kafka_errors.InvalidSessionTimeoutError):
        return LayerFDRError("Kafka refused --session-timeout: see its group.min.session.timeout.ms, and its max")
    if isinstance(error, kafka_errors.InconsistentGroupProtocolError):
        return LayerFDRError("another program uses this consumer group; give it another, or use another --prefix")
    return None


def _as_tuple(self: Any, tp: Any, record: Any) -> Raw:
    return record.offset, record.key, record.value, record.headers


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    """Fetches spans, and only for partitions whose inbox has room."""

    app: "App"
    _waiter: "asyncio.Future[None] | None" = None
    _empty_spans_due = 0.0
    #: Whether the last look for spans was one that gives empty ones too.
    _beat = False

    def _create_worker_consumer(self, transport: Any) -> Any:
        # aiokafka's own record takes longer to build than a hypothesis takes to parse.
        PartitionRecords._consumer_record = _as_tuple
        session_ms = int(self.app.session_timeout * 1000)
        return AIOKafkaConsumer(
            **self.app.connection.aiokafka(),
            group_id=self.app.conf.id,
            partition_assignment_strategy=[self.app.assignor],
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 4),
            request_timeout_ms=session_ms + 20_000,
            # A partition that has room again waits this long, at most, for the fetch of the idle ones to end.
            fetch_max_wait_ms=150,
            retry_backoff_ms=250,
        )

    async def on_start(self) -> None:
        await super().on_start()
        self.add_future(self._watch_group())

    async def on_thread_stop(self) -> None:
        with suppress(asyncio.CancelledError):  # aiokafka lets it out if a fetch was waiting to be retried
            await super().on_thread_stop()

    async def _watch_group(self) -> None:
        """aiokafka parks an error of the group until someone asks for it, and Faust never does."""
        consumer = self._ensure_consumer()
        while not self.should_stop:
            tasks = (
                consumer._fetcher.error_future,
                consumer._coordinator._coordination_task,
                consumer._client._sync_task,
            )
            ended = [task for task in tasks if task.done()]  # none of these is ever started again
            try:
                consumer._coordinator.check_errors()
                for task in ended:
                    task.result()
            except Exception as error:
                if (fatal := _fatal(error)) or ended or not isinstance(error, kafka_errors.KafkaError):
                    self.app.owner.fail(fatal or LayerFDRError(f"the consumer failed: {error!r}"))
                else:
                    log.warning("the consumer group reported %r; trying again", error)
            await asyncio.sleep(1)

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
        assignment = subscriptions.subscription.assignment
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
            if fatal := _fatal(error):
                self.app.owner.fail(fatal)
            log.debug("aiokafka cannot read partition %d after offset %d: %r", tp.partition, start, error)
            consumer.seek(tp, start)
            return Span(start, start, None)
        return Span(start, state.position, records, size)

    async def publish(self, topic: str, offsets: Mapping[int, int]) -> bool:
        """Not aiokafka's `commit`: when that meets a rebalance it starts another, and so on without end."""
        consumer = self._ensure_consumer()
        group = consumer._coordinator
        if consumer._fetcher._subscriptions.reassignment_in_progress:
            return False
        places = [(topic, [(partition, offset, "") for partition, offset in offsets.items()])]
        response = await group._send_req(
            OffsetCommitRequest(group.group_id, group.generation, group.member_id, -1, places)
        )
        return not any(code for _, partitions in response.topics for _, code in partitions)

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


class _Transport(driver.Transport):
    Consumer = _Consumer


class _Tables(TableManager):
    """Hands each assignment to the worker, whose lanes recover their own partitions, and lets the spans flow."""

    async def on_start(self) -> None:
        self._tables_registered.set()

    async def on_rebalance(self, assigned: Any, revoked: Any, newly_assigned: Any, generation_id: int = 0) -> None:
        app: Any = self.app
        app.owner.assign({tp.partition for tp in assigned}, generation_id)
        app.consumer.resume_partitions(assigned)
        app.flow_control.resume()
        app.consumer.resume_flow()
        await app._fetcher.maybe_start()
        app.on_rebalance_end()


class _Untouched(faust.Schema):  # type: ignore[type-arg]
    def loads_value(self, app: Any, message: Any, **options: Any) -> Any:
        return message.value


class _RocksOptions(RocksDBOptions):
    def __init__(self) -> None:
        super().__init__()
        self._budget = Budget(cache_mib=96, buffers_mib=64)

    def open(self, path: Path, *, read_only: bool = False) -> Any:
        return self._budget.open(path)


class App(faust.App):
    class BootStrategy(FaustBootStrategy):
        enable_kafka_producer = False  # confluent-kafka does all the producing
        enable_web = False  # Faust's routes would serve the table

    def __init__(
        self, owner: Owner, connection: Connection, topics: Topics, state: Path, session_timeout: float
    ) -> None:
        super().__init__(
            topics.prefix,
            broker="kafka://unused",  # the consumer is made from `connection`
            store="rocksdb://",
            datadir=state,
            tabledir=state.absolute(),
            TableManager=_Tables,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            loop=asyncio.get_running_loop(),
        )
        self.owner, self.connection, self.session_timeout = owner, connection, session_timeout
        self._input = self.topic(topics.hypotheses, schema=_Untouched(key_serializer="raw"), acks=False)
        table: Any = self.Table("state", key_type=bytes, value_type=bytes)
        self._rocks = table.data
        self._rocks.rocksdb_options = _RocksOptions()

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self)

    def on_spans(self, agent: Callable[[Any], Awaitable[None]]) -> None:
        self.agent(self._input, name="decide")(agent)

    @contextmanager
    def open_db(self, partition: int) -> Iterator[rocksdict.Rdict]:
        db = self._rocks._db_for_partition(partition)
        try:
            yield db
        finally:
            with blamed():
                self._rocks._dbs.pop(partition).close()

    def delete_db(self, partition: int) -> None:
        shutil.rmtree(self._rocks.partition_path(partition))

    def wake_consumer(self) -> None:
        thread = self._consumer_thread()
        with suppress(RuntimeError):  # its loop has closed
            thread.thread_loop.call_soon_threadsafe(thread.wake)

    def rejoin(self) -> None:
        """Ask the group for a new assignment, which is the only proof of owning a partition."""
        thread = self._consumer_thread()
        thread.thread_loop.call_soon_threadsafe(thread._ensure_consumer()._coordinator.request_rejoin)

    async def publish_offsets(self, offsets: Mapping[int, int]) -> bool:
        """For lag monitors only, so outside the transaction, and a failure does no harm."""
        thread, topic = self._consumer_thread(), self._input.get_topic_name()
        sent = asyncio.run_coroutine_threadsafe(thread.publish(topic, offsets), thread.thread_loop)
        try:
            return bool(await asyncio.wait_for(asyncio.wrap_future(sent), 2))
        except (kafka_errors.KafkaError, TimeoutError):
            return False

    def _consumer_thread(self) -> Any:
        return self.consumer._thread  # type: ignore[attr-defined]
