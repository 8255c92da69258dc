"""One partition of a topic, read a slice at a time, from where the last slice ended."""

import time
from collections.abc import Callable
from typing import Literal

from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.reader import Reader


class Tail:
    def __init__(
        self, cluster: Cluster, topic: str, partition: int, take: Callable[[list[Raw]], None], start: int = 0
    ) -> None:
        self._cluster, self._topic, self._partition, self._take = cluster, topic, partition, take
        #: The first offset that has not been read.
        self.position = start

    def read_to(self, end: int, deadline: float, enough: Callable[[], bool] = lambda: False) -> bool:
        """False if the deadline came first."""
        if self.position >= end:
            return True
        start = max(self._offset("start"), self.position)
        with Reader(self._cluster.connection, frugal=True) as reader:
            for batch in filter(None, reader.read(self._topic, self._partition, start, end)):
                self._take(batch)
                self.position = batch[-1][0] + 1
                if enough() or time.monotonic() > deadline:
                    return enough() or self.position >= end
        self.position = end
        return True

    def read_written(self, deadline: float, enough: Callable[[], bool] = lambda: False) -> bool:
        """All that has been written so far. A transaction's marker may reach the changelog before it gets here."""
        written = self._offset("end")
        while self.read_to(end := self._offset("committed"), deadline, enough):
            if enough() or end >= written:
                return True
            if time.monotonic() > deadline:
                break
            time.sleep(0.01)
        return False

    def _offset(self, which: Literal["start", "committed", "end"]) -> int:
        return self._cluster.offsets(self._topic, [self._partition], which)[self._partition]
