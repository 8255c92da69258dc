"""Reading committed records from partitions, with no consumer group."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from operator import methodcaller
from typing import Any, Self

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from layerfdr.errors import Damaged
from layerfdr.streaming.formats.raw import Headers, Raw
from layerfdr.streaming.kafka.closing import close_consumer
from layerfdr.streaming.kafka.cluster import Unavailable, failure
from layerfdr.streaming.kafka.connection import Connection

#: What librdkafka reports, again and again, for a batch that it cannot trust. The checksum does not cover
#: the byte that names its format, so a flip there reads as a format that is not implemented.
DAMAGE = (KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION, KafkaError._NOT_IMPLEMENTED, KafkaError.INVALID_MSG)
_PATIENCE = 30.0
_FRUGAL = {"max.partition.fetch.bytes": 2**16, "queued.min.messages": 2000, "fetch.queue.backoff.ms": 2}
#: On a name that is not UTF-8, confluent-kafka sets an error and returns a list too. A direct call can miss that
#: error, which then breaks out later; a call through C always notices it.
_headers = methodcaller("headers")


class Reader:
    def __init__(
        self, connection: Connection, committed: bool = True, hops: bool = False, frugal: bool = False
    ) -> None:
        """One that `hops` makes many short reads, each of which would otherwise wait for the last one's fetch.

        A `frugal` one fetches little ahead, since it may be closed at any time, and shares a worker's memory.
        """
        self._consumer = Consumer(
            connection.librdkafka(
                {
                    "group.id": "layerfdr-reader",  # librdkafka insists on one; it is never joined
                    "enable.auto.commit": False,
                    "enable.auto.offset.store": False,
                    "isolation.level": "read_committed" if committed else "read_uncommitted",
                    "check.crcs": True,  # a broker checks a batch when it takes it, but not when it serves it
                    "auto.offset.reset": "error",
                    "enable.partition.eof": True,
                    "fetch.wait.max.ms": 5 if hops else 100,
                    "fetch.queue.backoff.ms": 10,
                    "queued.max.messages.kbytes": 8192,
                    "queued.min.messages": 20_000,
                }
                | (_FRUGAL if frugal else {})
            )
        )
        #: For each partition that has been read to its committed end, where that was.
        self.reached: dict[int, int] = {}
        self._damage: Damaged | None = None
        self._located: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        close_consumer(self._consumer)

    def assign(self, topic: str, starts: Mapping[int, int]) -> None:
        self._topic, self.reached, self._damage = topic, {}, None
        self._consumer.assign([TopicPartition(topic, partition, start) for partition, start in starts.items()])
        if starts and topic not in self._located:
            self._located.add(topic)
            with suppress(KafkaException):  # by itself, librdkafka looks for a new topic's leaders once a second
                self._consumer.list_topics(topic, timeout=1)

    def poll(self, count: int, timeout: float) -> list[Any]:
        """Up to `count` messages, from any of the assigned partitions. Those before a damaged batch come first."""
        if self._damage:
            raise self._damage
        messages: list[Any] = self._consumer.consume(count, timeout)
        for message in (flagged := [message for message in messages if message.error() is not None]):
            error = message.error()
            if error.code() == KafkaError._PARTITION_EOF:
                self.reached[message.partition()] = message.offset()
            elif error.code() in DAMAGE:
                self._damage = Damaged(self._topic, message.partition(), message.offset())
                del messages[messages.index(message) :]  # librdkafka goes on, and may misread the rest of the fetch
                break
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise failure(error, f"read {self._topic}")
        return [message for message in messages if message.error() is None] if flagged else messages

    def read(
        self,
        topic: str,
        partition: int,
        start: int,
        end: int,
        count: int = 2000,
        interrupt: Callable[[], object] = lambda: None,
    ) -> Iterator[list[Raw]]:
        """The committed records from `start` up to `end`, in batches. `interrupt` may raise to end a wait."""
        if start >= end:
            return
        self.assign(topic, {partition: start})
        heard = time.monotonic()
        while self.reached.get(partition, -1) < end:
            interrupt()
            if self._damage and self._damage.offset >= end:
                break
            records = [(m.offset(), m.key(), m.value(), headers_of(m)) for m in self.poll(count, 0.01)]
            if records and records[-1][0] >= end - 1:
                yield [record for record in records if record[0] < end]
                break
            if records:
                yield records
                heard = time.monotonic()
            else:
                _check_patience(heard, topic)
        self._consumer.unassign()

    def read_all(self, topic: str, starts: Mapping[int, int], ends: Mapping[int, int] | None) -> Iterator[list[Any]]:
        """Batches of messages from several partitions, until each has reached its end. With no ends, for ever."""
        behind = {n: start for n, start in starts.items() if ends is None or start < ends[n]}
        self.assign(topic, behind)
        heard = time.monotonic()
        while behind:
            messages = self.poll(500, 0.01 if ends else 0.05)
            if ends:
                latest = {message.partition(): message.offset() + 1 for message in messages}
                behind = {n: 0 for n in behind if max(latest.get(n, 0), self.reached.get(n, 0)) < ends[n]}
            if messages:
                yield messages
                heard = time.monotonic()
            elif ends:
                _check_patience(heard, topic)

    def first(self, topic: str, partition: int, start: int, end: int) -> Raw | None:
        return next((batch[0] for batch in self.read(topic, partition, start, end, count=1) if batch), None)


def _check_patience(heard: float, topic: str) -> None:
    if time.monotonic() - heard > _PATIENCE:
        raise Unavailable(f"cannot read {topic}: nothing has come for {_PATIENCE:g} s")


def headers_of(message: Any) -> Headers | None:
    """Headers with a name that is not UTF-8 cannot be read in Python, and count as none."""
    try:
        headers: Headers | None = _headers(message)
    except (UnicodeDecodeError, SystemError):
        return None
    return headers
