"""Spans: what the consumer fetches, and the queue in which they wait for their partition's turn."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from layerfdr.streaming.formats.raw import Raw

#: A batch stops growing at this many bytes, whatever its count of records.
BATCH_BYTES = 4 * 2**20


class Span(NamedTuple):
    """All the committed records from `start` up to `end`. Offsets have gaps, so only a span can show a loss."""

    start: int
    end: int
    #: None if aiokafka cannot read what lies at `start`.
    records: list[Raw] | None
    size: int = 0


class Inbox:
    """Joins spans into batches that follow each other exactly, whatever is dropped or repeated on the way.

    The consumer's thread asks `room` and `take_seek`; the agent calls `put`; the partition's thread `take`s.
    """

    def __init__(self, capacity: int, wake_consumer: Callable[[], None]) -> None:
        self.capacity = capacity
        #: The first offset that no batch has had. None until the partition is recovered.
        self.position: int | None = None
        #: Where the committed input ends, as last heard.
        self.log_end = 0
        self._spans: deque[Span] = deque()
        self._count = self._size = 0
        self._seek = False
        self._arrived = threading.Condition()
        self._wake_consumer = wake_consumer

    def room(self) -> int:
        return 0 if self.position is None or self._size >= BATCH_BYTES else max(0, self.capacity - self._count)

    def seek(self, position: int | None = None) -> None:
        """Forget what waits, and have the consumer fetch from `position`, or from where the last batch ended."""
        with self._arrived:
            self.position = self.position if position is None else position
            self._spans.clear()
            self._count = self._size = 0
            self._seek = True
        self._wake_consumer()

    def take_seek(self) -> int | None:
        with self._arrived:
            wanted, self._seek = self._seek, False
            return self.position if wanted else None

    def put(self, span: Span) -> None:
        with self._arrived:
            self._spans.append(span)
            self._count += len(span.records or ())
            self._size += span.size
            self._arrived.notify()

    def interrupt(self) -> None:
        with self._arrived:
            self._arrived.notify()

    def take(self, timeout: float) -> Span | None:
        """All that waits, from `position` on. If the next span is beyond it or unreadable, that span itself."""
        with self._arrived:
            if not self._spans:
                self._arrived.wait(timeout)
            if not self._spans or self.position is None:
                return None
            was_full, start = not self.room(), self.position
            records: list[Raw] = []
            while self._spans:
                span = self._spans[0]
                if span.start > self.position or span.records is None:
                    if self.position > start:
                        break
                    return span
                self._spans.popleft()
                self._count -= len(span.records)
                self._size -= span.size
                position = self.position
                records += span.records if span.start == position else [r for r in span.records if r[0] >= position]
                self.position = max(position, span.end)
            batch = Span(start, self.position, records)
        if was_full:
            self._wake_consumer()
        return batch
