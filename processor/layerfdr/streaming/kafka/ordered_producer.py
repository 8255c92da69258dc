"""Writing input records so that none arrives after one that did not: their order is part of the result."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from layerfdr.errors import LayerFDRError
from layerfdr.streaming.formats.raw import Headers
from layerfdr.streaming.kafka.cluster import failure
from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.connection_errors import Troubles


class _Reports:
    """Delivery reports. They are kept apart from the producer, so that its callbacks do not keep it alive."""

    def __init__(self) -> None:
        self.arrived = 0
        self.errors: list[KafkaError] = []

    def note(self, error: KafkaError | None, message: object, then: Callable[[], object] | None = None) -> None:
        if error:
            self.errors.append(error)
        else:
            self.arrived += 1
            if then:
                then()


class OrderedProducer:
    """Each partition gets the records sent to it in order, with no gap. After a failure it takes nothing more.

    librdkafka's gapless guarantee does not cover a record that times out, so here none does: whoever waits keeps
    the time, and then gives up on the whole producer.
    """

    def __init__(self, connection: Connection, topic: str, linger_ms: int = 5) -> None:
        self._topic = topic
        self.error: LayerFDRError | None = None
        self.troubles = Troubles(connection)
        self._reports = _Reports()
        self._producer: Any = Producer(
            connection.producer(
                {
                    "enable.idempotence": True,
                    "enable.gapless.guarantee": True,
                    # A broker that has no state for this producer yet would take its second batch without its first.
                    "max.in.flight": 1,
                    "message.timeout.ms": 0,
                    "partitioner": "murmur2_random",
                    "linger.ms": linger_ms,
                    "socket.nagle.disable": True,
                    "queue.buffering.max.messages": 0,
                    "queue.buffering.max.kbytes": 65_536,
                    "on_delivery": self._reports.note,
                    "error_cb": self.troubles.note,
                }
            )
        )

    def __len__(self) -> int:
        """How many records Kafka has not yet acknowledged."""
        return len(self._producer)

    def produce(
        self, session: str, value: bytes, headers: Headers | None = None, then: Callable[[], object] | None = None
    ) -> bool:
        """False if the buffer is full. `poll` calls `then` once this record has arrived."""
        self.check()
        extra: dict[str, Any] = {"headers": headers} if headers else {}
        if then:
            extra["on_delivery"] = partial(self._reports.note, then=then)
        try:
            self._producer.produce(self._topic, value, session.encode(), **extra)
        except BufferError:
            return False
        except KafkaException as error:
            self.poll(0)  # a delivery that failed earlier is the better explanation
            self._reports.errors.append(error.args[0])
            self.check()
        return True

    def poll(self, seconds: float) -> int:
        """Takes in Kafka's answers, and returns how many records have arrived. Connection errors do not count."""
        before = self._reports.arrived
        try:
            self._producer.poll(seconds)
        except KafkaException as error:
            self._reports.errors.append(error.args[0])
        return self._reports.arrived - before

    def check(self) -> None:
        if self._reports.errors and not self.error:
            self.give_up(failure(self._reports.errors[0], f"write to {self._topic}"))
        if self.error:
            raise self.error.with_traceback(None)

    def give_up(self, error: LayerFDRError) -> None:
        """Drop all that has not arrived."""
        self.error = self.error or error
        with suppress(KafkaException):
            self._producer.purge(blocking=False)
