"""Following the changelog for the receipts that callers wait for. With no caller for a while, it rests."""

import logging
import secrets
import threading
import time
from concurrent.futures import Future

from layerfdr.errors import LayerFDRError
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import Receipt
from layerfdr.streaming.formats.keys import RECEIPT
from layerfdr.streaming.formats.receipts import Piece
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.reader import Reader

log = logging.getLogger(__name__)

_REST_AFTER = 60.0
#: Of outcomes, over all callers. Beyond it a caller gets none.
_MOST_BYTES = 64 * 2**20


class Waiter:
    def __init__(self, records: int) -> None:
        self.ticket = secrets.token_hex(8).encode()
        self.records, self.size = records, 0
        self.pieces: dict[int, list[bytes]] = {}
        self.whole: set[int] = set()
        #: Each record's outcome as JSON; None if they cannot be had.
        self.outcomes: Future[list[bytes] | None] = Future()
        self.outcomes.set_running_or_notify_cancel()


class ReceiptFollower:
    def __init__(self, cluster: Cluster, topic: str, partitions: int) -> None:
        self._cluster, self._topic, self._partitions = cluster, topic, partitions
        self._lock = threading.Lock()
        self._waiters: dict[bytes, Waiter] = {}
        self._size = 0
        #: Done once the following thread knows where it starts. None while there is no such thread.
        self._started: Future[None] | None = None
        self._needed = 0.0

    def add(self, waiter: Waiter) -> Future[None]:
        """Its records may be sent once the future has ended: no receipt can then be missed."""
        with self._lock:
            self._waiters[waiter.ticket], self._needed = waiter, time.monotonic()
            if self._started is None:
                self._started = Future()
                self._started.set_running_or_notify_cancel()
                threading.Thread(target=self._follow, args=[self._started], name="receipts", daemon=True).start()
            return self._started

    def remove(self, waiter: Waiter) -> None:
        with self._lock:
            self._waiters.pop(waiter.ticket, None)
            self._size -= waiter.size

    def close(self) -> None:
        self._needed = float("-inf")

    def _follow(self, started: Future[None]) -> None:
        try:
            starts = self._cluster.offsets(self._topic, range(self._partitions), "committed")
            started.set_result(None)
            with Reader(self._cluster.connection) as reader:
                reader.assign(self._topic, starts)
                while not self._rests():
                    for message in reader.poll(1, 0.2) + reader.poll(500, 0):
                        if message.key() == RECEIPT and self._waiters and message.value():
                            self._take(changelog.decode(Receipt, message.value()).pieces)
        except LayerFDRError as error:
            log.warning("callers who wait get no outcomes: %s", error)
            with self._lock:
                self._started = None
                for waiter in list(self._waiters.values()):
                    self._answer(waiter, None)
            if not started.done():
                started.set_result(None)

    def _rests(self) -> bool:
        with self._lock:
            if not self._waiters and time.monotonic() > self._needed + _REST_AFTER:
                self._started = None
            return self._started is None

    def _take(self, pieces: list[Piece]) -> None:
        with self._lock:
            for ticket, piece, last in pieces:
                name, _, number = ticket.partition(b":")
                waiter, index = self._waiters.get(name), int(number) if number.isdigit() else -1
                if waiter is None or not 0 <= index < waiter.records or index in waiter.whole:
                    continue
                if not piece or self._size + len(piece) > _MOST_BYTES:
                    self._answer(waiter, None)
                    continue
                waiter.pieces.setdefault(index, []).append(piece)
                waiter.size += len(piece)
                self._size += len(piece)
                if last:
                    waiter.whole.add(index)
                if len(waiter.whole) == waiter.records:
                    self._answer(waiter, [b"".join(waiter.pieces.pop(n)) for n in range(waiter.records)])

    def _answer(self, waiter: Waiter, outcomes: list[bytes] | None) -> None:
        del self._waiters[waiter.ticket]
        waiter.outcomes.set_result(outcomes)
