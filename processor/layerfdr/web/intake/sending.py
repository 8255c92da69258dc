"""Requests' records into the input topic, each request's in order."""

import logging
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

from layerfdr.errors import LayerFDRError
from layerfdr.streaming.formats.receipts import TICKET
from layerfdr.streaming.kafka.cluster import Unavailable
from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.ordered_producer import OrderedProducer

log = logging.getLogger(__name__)

ACKNOWLEDGE_SECONDS = 10.0


@dataclass(eq=False)
class _Request:
    deadline: float
    #: Of its sessions, how many have yet to have their last record acknowledged.
    sessions: int
    done: Future[None] = field(default_factory=Future)


class Sender:
    """One producer serves all requests. If one of them fails, so do all that are under way, and it is replaced."""

    def __init__(self, connection: Connection, topic: str) -> None:
        self._connection, self._topic = connection, topic
        self._lock = threading.Lock()
        self._producer, self._requests = self._start()

    def send(self, records: list[tuple[str, bytes]], ticket: bytes | None, deadline: float) -> Future[None]:
        """For one thread. The future ends once Kafka has acknowledged them all, or fails by the deadline."""
        lasts = {session: index for index, (session, _) in enumerate(records)}
        request = _Request(deadline, len(lasts))
        request.done.set_running_or_notify_cancel()
        with self._lock:
            if self._producer.error:
                self._producer, self._requests = self._start()
            producer, requests = self._producer, self._requests
            requests.add(request)

        def arrived() -> None:
            request.sessions -= 1
            if not request.sessions:
                with self._lock:
                    requests.discard(request)
                request.done.set_result(None)

        with suppress(LayerFDRError):  # the producer's watcher tells the request
            for index, (session, value) in enumerate(records):
                headers = [(TICKET, b"%b:%d" % (ticket, index))] if ticket else None
                while not producer.produce(session, value, headers, arrived if lasts[session] == index else None):
                    time.sleep(0.01)
        return request.done

    def close(self) -> None:
        self._producer.give_up(Unavailable("the worker is stopping"))

    def _start(self) -> tuple[OrderedProducer, set[_Request]]:
        started = OrderedProducer(self._connection, self._topic, linger_ms=0), set[_Request]()
        threading.Thread(target=self._watch, args=started, name="intake", daemon=True).start()
        return started

    def _watch(self, producer: OrderedProducer, requests: set[_Request]) -> None:
        try:
            while True:
                producer.poll(0.2)
                with self._lock:
                    if any(request.deadline < time.monotonic() for request in requests):
                        cause = f"Kafka has not acknowledged the records within {ACKNOWLEDGE_SECONDS:g} s"
                        producer.give_up(Unavailable(producer.troubles.explain(cause)))
                    producer.check()
        except LayerFDRError as error:
            if requests:
                log.warning("HTTP intake: %s", error)
            for request in requests:
                request.done.set_exception(error)
