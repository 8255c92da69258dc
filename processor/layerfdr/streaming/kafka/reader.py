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
from layerfdr.streaming.kafka.fetch_waits import fetch_wait_ms

#: What librdkafka reports, again and again, for a batch that it cannot trust. The checksum does not cover
#: the byte that names its format, so a flip there reads as a format that is not implemented.
DAMAGE = (KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION, KafkaError._NOT_IMPLEMENTED, KafkaError.INVALID_MSG)
_PATIENCE = 30.0
#: A read that has had nothing for this long, and for two of its fetches, goes on with a longer wait.
_STALL_SECONDS = 1.0
_FRUGAL = {"max.partition.fetch.bytes": 2**16, "queued.min.messages": 2000, "fetch.queue.backoff.ms": 2}
#: On a name that is not UTF-8, confluent-kafka sets an error and returns a list too. A direct call can miss that
#: error, which then breaks out later; a call through C always notices it.
_headers = methodcaller("headers")


class Reader:
    def __init__(
        self, connection: Connection, committed: bool = True, hops: bool = False, frugal: bool = False
    ) -> None:
        """Set `hops` for many short reads. It shortens the fetch wait, which each read would otherwise sit out.

        Set `frugal` to fetch little ahead, for a reader that shares a worker's memory and may be closed at any time.
        """
        self._settings = connection.librdkafka(
            {
                "group.id": "layerfdr-reader",  # librdkafka insists on one; it is never joined
                "enable.auto.commit": False,
                "enable.auto.offset.store": False,
                "isolation.level": "read_committed" if committed else "read_uncommitted",
                "check.crcs": True,  # a broker checks a batch when it takes it, but not when it serves it
                "auto.offset.reset": "error",
                "enable.partition.eof": True,
                "fetch.queue.backoff.ms": 10,
                "queued.max.messages.kbytes": 8192,
                "queued.min.messages": 20_000,
            }
            | (_FRUGAL if frugal else {})
        )
        self._usual_wait = self._wait = 5 if hops else 100
        self._consumer = Consumer(self._settings | {"fetch.wait.max.ms": self._wait})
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
        self._fetch(starts, self._usual_wait)

    def _fetch(self, starts: Mapping[int, int], wait: int) -> None:
        if wait != self._wait:  # librdkafka's settings are fixed
            self.close()
            self._consumer, self._wait = Consumer(self._settings | {"fetch.wait.max.ms": wait}), wait
            self._located.clear()
        self._consumer.assign([TopicPartition(self._topic, partition, start) for partition, start in starts.items()])
        if starts and self._topic not in self._located:
            self._located.add(self._topic)
            with suppress(KafkaException):  # by itself, librdkafka looks for a new topic's leaders once a second
                self._consumer.list_topics(self._topic, timeout=1)
        self._fetching_since = time.monotonic()

    def _wait_longer(self, heard: float, positions: Mapping[int, int]) -> None:
        """Lengthen the fetch wait, since records that exist have not arrived since the time `heard`."""
        now = time.monotonic()
        stalled = now - max(heard, self._fetching_since) > max(_STALL_SECONDS, 2 * self._wait / 1000)
        if stalled and not self._damage and (wait := fetch_wait_ms(self._wait, now - heard)) > self._wait:
            self._fetch(positions, wait)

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
                start = records[-1][0] + 1
                yield records
                heard = time.monotonic()
            elif self.reached.get(partition, -1) < end:
                _check_patience(heard, topic)
                if partition not in self.reached:
                    self._wait_longer(heard, {partition: start})
        self._consumer.unassign()

    def read_all(self, topic: str, starts: Mapping[int, int], ends: Mapping[int, int] | None) -> Iterator[list[Any]]:
        """Batches of messages from several partitions, until each has reached its end. With no ends, for ever."""
        positions = {n: start for n, start in starts.items() if ends is None or start < ends[n]}
        self.assign(topic, positions)
        behind, heard = set(positions), time.monotonic()
        while behind:
            messages = self.poll(500, 0.01 if ends else 0.05)
            positions |= (latest := {message.partition(): message.offset() + 1 for message in messages})
            unread = behind - self.reached.keys()
            if ends:
                behind = {n for n in behind if max(positions[n], self.reached.get(n, 0)) < ends[n]}
            if messages:
                yield messages
            if not latest.keys().isdisjoint(unread or positions):
                heard = time.monotonic()
            elif unread & behind:
                self._wait_longer(heard, positions)
            if ends and not messages:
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
