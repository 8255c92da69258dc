"""The Faust app: its agent, its RocksDB table, and the way to its consumer's thread."""

import asyncio
import shutil
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import faust
import rocksdict
from aiokafka import errors as kafka_errors
from faust.app.base import BootStrategy as FaustBootStrategy
from faust.stores.rocksdb import RocksDBOptions
from faust.tables.manager import TableManager

from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.streaming.store.disk import SharedMemory, translated_errors
from layerfdr.streaming.worker.datadir import DataDirectory
from layerfdr.streaming.worker.internals.consumer import Transport
from layerfdr.streaming.worker.internals.owner import Owner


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
        self._memory = SharedMemory(cache_mib=32, buffers_mib=32)

    def open(self, path: Path, *, read_only: bool = False) -> Any:
        return self._memory.open(path)


class App(faust.App):
    class BootStrategy(FaustBootStrategy):
        enable_kafka_producer = False  # confluent-kafka does all the producing
        enable_web = False  # Faust's routes would serve the table

    def __init__(
        self, owner: Owner, connection: Connection, topics: Topics, directory: DataDirectory, session_timeout: float
    ) -> None:
        state = directory.state
        super().__init__(
            topics.prefix,
            broker="kafka://unused",  # the consumer is made from `connection`
            store="rocksdb://",
            env={},  # names such as APP_VERSION and WEB_PORT are set by others, for other programs
            datadir=str(state).replace("{", "{{").replace("}", "}}"),  # Faust takes it for a template
            tabledir=state.absolute(),
            TableManager=_Tables,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            loop=asyncio.get_running_loop(),
        )
        self.owner, self.connection, self.session_timeout = owner, connection, session_timeout
        self.member_id = directory.member_id()
        self._input = self.topic(topics.hypotheses, schema=_Untouched(key_serializer="raw"), acks=False)
        table: Any = self.Table("state", key_type=bytes, value_type=bytes)
        self._rocks = table.data
        self._rocks.rocksdb_options = _RocksOptions()

    def _init_fixups(self) -> list[Any]:
        return []  # or DJANGO_SETTINGS_MODULE would have it load Django

    def _new_transport(self) -> Any:
        return Transport(self.conf.broker_consumer, self)

    def on_spans(self, agent: Callable[[Any], Awaitable[None]]) -> None:
        self.agent(self._input, name="decide")(agent)

    @contextmanager
    def open_db(self, partition: int) -> Iterator[rocksdict.Rdict]:
        db = self._rocks._db_for_partition(partition)
        try:
            yield db
        finally:
            with translated_errors():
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
