"""Open transactions: who holds them, and ending one whose marker was lost. librdkafka has a call for neither."""

import asyncio
import shlex
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from aiokafka import errors
from aiokafka.client import AIOKafkaClient, CoordinationType
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest, EndTxnRequest, InitProducerIdRequest
from aiokafka.protocol.types import CompactArray, CompactString, Int16, Int32, Int64, Schema, TaggedFields

from layerfdr.errors import LayerFDRError
from layerfdr.streaming.kafka.cluster import TIMEOUT, Denied, Unavailable
from layerfdr.streaming.kafka.connection import Connection

#: A topic and a partition.
TopicPartition = tuple[str, int]
Answer = TypeVar("Answer")

_DENIED = (errors.TopicAuthorizationFailedError, errors.TransactionalIdAuthorizationFailed)


class OpenTransaction(NamedTuple):
    topic: str
    partition: int
    producer_id: int
    start_offset: int
    #: Of the producer's last record in this partition, by the producer's clock.
    last_timestamp_ms: int

    def abort_command(self, bootstrap: str) -> str:
        flags = ["--topic", self.topic, "--partition", str(self.partition), "--start-offset", str(self.start_offset)]
        return shlex.join(["kafka-transactions.sh", "--bootstrap-server", bootstrap, "abort", *flags])


def open_transactions(connection: Connection, targets: Iterable[TopicPartition]) -> list[OpenTransaction]:
    """Those that the partitions' leaders know, the oldest of each partition first. It needs the right to read."""
    wanted = list(targets)
    return (
        ask_brokers(connection, "list the open transactions", lambda client: _describe(client, wanted))
        if wanted
        else []
    )


def take_producer_id(connection: Connection, transactional_id: str) -> tuple[int, int]:
    """Fence whoever holds the transactional id. Returns its producer id, which lasts, and the new epoch."""

    async def ask(client: Any) -> tuple[int, int]:
        request = InitProducerIdRequest(transactional_id, int(3000 * TIMEOUT))
        response = await client.send(await _coordinator(client, transactional_id), request)
        _check(response.error_code)
        return response.producer_id, response.producer_epoch

    return ask_brokers(connection, f"take over the transactions of {transactional_id}", ask)


def write_marker(
    connection: Connection, transactional_id: str, producer: tuple[int, int], target: TopicPartition, commit: bool
) -> None:
    """End an empty transaction on a partition. Its marker also ends what this producer id had left open there."""

    async def ask(client: Any) -> None:
        node = await _coordinator(client, transactional_id)
        added = await client.send(
            node, AddPartitionsToTxnRequest(transactional_id, *producer, [(target[0], [target[1]])])
        )
        _check(added.errors[0][1][0][1])
        _check((await client.send(node, EndTxnRequest(transactional_id, *producer, commit))).error_code)

    ask_brokers(connection, f"end a transaction of {transactional_id}", ask)


def ask_brokers(connection: Connection, doing: str, ask: Callable[[Any], Awaitable[Answer]]) -> Answer:
    async def patiently() -> Answer:
        client = AIOKafkaClient(**connection.aiokafka(), request_timeout_ms=int(1000 * TIMEOUT))
        deadline = time.monotonic() + TIMEOUT / 2
        try:
            while True:
                try:
                    await client.bootstrap()
                    return await ask(client)
                except errors.KafkaError as error:
                    passing = error.retriable or isinstance(error, errors.ConcurrentTransactions)
                    if not passing or time.monotonic() > deadline:
                        raise
                await asyncio.sleep(0.05)
        finally:
            await client.close()

    try:
        return asyncio.run(patiently())
    except _DENIED:
        raise Denied(f"not authorized to {doing}; docs/security.md lists the ACLs needed") from None
    except errors.IncompatibleBrokerVersion:
        raise LayerFDRError(f"cannot {doing}: this broker does not answer such requests") from None
    except errors.KafkaError as error:
        raise Unavailable(f"cannot {doing}: {error}") from None


def _check(code: int) -> None:
    if code:
        raise errors.for_code(code)()


async def _coordinator(client: Any, transactional_id: str) -> int:
    return int(await client.coordinator_lookup(CoordinationType.TRANSACTION, transactional_id))


async def _describe(client: Any, targets: Sequence[TopicPartition]) -> list[OpenTransaction]:
    request = MetadataRequest(sorted({topic for topic, _ in targets}), allow_auto_topic_creation=False)
    metadata = await client.send(client.get_random_node(), request)
    by_leader: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for code, topic, *_, partitions in metadata.topics:
        _check(code)
        for _, partition, leader, *_ in partitions:
            if (topic, partition) in targets:
                by_leader[leader][topic].append(partition)
    found = []
    for leader, topics in by_leader.items():
        for topic, partitions, _ in (await client.send(leader, _DescribeProducers(topics))).topics:
            for partition, code, _, producers, _ in partitions:
                _check(code)
                found += [
                    OpenTransaction(topic, partition, producer_id, start, last)
                    for producer_id, _, _, last, _, start, _ in producers
                    if start >= 0
                ]
    return sorted(found, key=lambda each: (each.topic, each.partition, each.start_offset))


# DescribeProducers, version 0, as Kafka's protocol guide defines it.
_TAGS, _TEXT = ("tags", TaggedFields), CompactString("utf-8")
_PRODUCERS = CompactArray(
    ("producer_id", Int64),
    ("epoch", Int32),
    ("last_sequence", Int32),
    ("last_timestamp", Int64),
    ("coordinator_epoch", Int32),
    ("transaction_start", Int64),
    _TAGS,
)
_PARTITIONS = CompactArray(("index", Int32), ("code", Int16), ("message", _TEXT), ("producers", _PRODUCERS), _TAGS)


class _Described(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 61, 0
    SCHEMA = Schema(
        ("throttle_ms", Int32), ("topics", CompactArray(("name", _TEXT), ("partitions", _PARTITIONS), _TAGS)), _TAGS
    )


class _Version0(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 61, 0, True, _Described
    SCHEMA = Schema(("topics", CompactArray(("name", _TEXT), ("partitions", CompactArray(Int32)), _TAGS)), _TAGS)


class _DescribeProducers(Request[_Version0]):  # type: ignore[misc]
    API_KEY = 61

    def __init__(self, topics: dict[str, list[int]]) -> None:
        self._topics = topics

    def build(self, request_struct_class: type[_Version0]) -> _Version0:
        return request_struct_class([(topic, partitions, {}) for topic, partitions in self._topics.items()], {})
