"""One partition's transactional producer."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from layerfdr.errors import LayerFDRError
from layerfdr.kafka.cluster import Unavailable, failure
from layerfdr.kafka.connection import Connection
from layerfdr.kafka.outputs import Copy, Outputs
from layerfdr.kafka.topics import Topics

DEADLINE = 30.0


class Transactions:
    """Any failure ends this producer: the outcome is then unknown, and only the changelog can tell it."""

    def __init__(self, connection: Connection, topics: Topics, partition: int, interrupt: Callable[[], None]) -> None:
        self._topics, self._partition, self._interrupt = topics, partition, interrupt
        self._producer: Any = Producer(
            connection.librdkafka(
                {
                    "transactional.id": f"{topics.prefix}-{partition}",
                    "transaction.timeout.ms": int(DEADLINE * 1000),
                    "compression.type": "lz4",
                    "batch.size": 256 * 1024,
                    "linger.ms": 20,  # a commit does not wait for it
                    "retry.backoff.ms": 5,  # a transaction often starts before the last one's markers are out
                    "retry.backoff.max.ms": 250,
                    "socket.nagle.disable": True,
                    "queue.buffering.max.messages": 0,  # a batch is bounded already
                }
            )
        )

    def fence(self) -> None:
        """Take the transactional id. Its last holder's open transaction ends, and it can write no more."""
        self._wait(self._producer.init_transactions, "take over the transactions", float("inf"))
        for topic in self._topics.all:
            with suppress(KafkaException):  # only spares the first batch a wait for the leaders
                self._producer.list_topics(topic, timeout=1)

    def send(self, outputs: Outputs, state: list[tuple[bytes, bytes | None]]) -> None:
        """Open a transaction, and put a batch's outputs and changelog records in it."""
        topics, partition, produce = self._topics, self._partition, self._producer.produce
        self._reports: list[tuple[Any, Any]] = []
        try:
            self._producer.begin_transaction()
            # The changelog goes first, so that all the topics join the transaction in one request.
            for key, value in state[:-1]:
                produce(topics.changelog, value, key, partition)
            key, value = state[-1]
            reports = self._reports
            produce(topics.changelog, value, key, partition, lambda *report: reports.append(report))
            topic = topics.decisions
            for key, decision in outputs.decisions:
                produce(topic, decision, key, partition)
            for letter, _ in outputs.dead_letters:
                self._send_copy(topics.dead_letters, letter)
            for forward in outputs.forwards:
                self._send_copy(topics.hypotheses, forward)
        except KafkaException as error:
            raise self._failure(error.args[0], "write") from None

    def _send_copy(self, topic: str, copy: Copy) -> None:
        self._producer.produce(topic, copy.value, copy.key, copy.partition, headers=list(copy.headers))

    def commit(self) -> int:
        """Returns the changelog offset after the transaction's last record."""
        self._wait(self._producer.commit_transaction, "commit", time.monotonic() + DEADLINE)
        return int(self._reports[0][1].offset()) + 1

    def close(self) -> None:
        """Abort what is open if Kafka answers at once. If not, the next owner or the timeout aborts it."""
        with suppress(KafkaException):
            self._producer.abort_transaction(1)
        self._producer.purge(blocking=False)
        self._producer = None

    def _wait(self, call: Callable[[float], object], doing: str, deadline: float) -> None:
        while True:
            try:
                call(1.0)
                return
            except KafkaException as error:
                if not error.args[0].retriable() or time.monotonic() > deadline:
                    raise self._failure(error.args[0], doing) from None
            self._interrupt()

    def _failure(self, error: KafkaError, doing: str) -> LayerFDRError:
        if error.code() == KafkaError._FENCED or "fenced" in error.str().lower():
            return Unavailable("this worker was fenced: the partition has had another owner")
        if error.code() == KafkaError.MSG_SIZE_TOO_LARGE:
            return LayerFDRError(f"{error.str()}. Set max.message.bytes to 1000000 or more on layerfdr's topics.")
        return failure(error, f"{doing} as {self._topics.prefix}-{self._partition}")
