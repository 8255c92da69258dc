"""Deciding comes first: while a worker has a backlog, reading that nobody waits for gets a small share of its time."""

import time
from collections.abc import Callable

#: Of the time on the clock, for each kind of reading. Kafka's client and the broker add about as much again.
_SHARE = 0.003


class ReadingPace:
    def __init__(self, has_backlog: Callable[[], bool]) -> None:
        self._has_backlog = has_backlog
        self._rests_until = 0.0

    def read(self, catch_up: Callable[[], bool], background: bool) -> bool:
        """Whether it has caught up. In the background, reading is followed by a rest in proportion to its cost."""
        if not (background and self._has_backlog()):
            return catch_up()
        if time.monotonic() < self._rests_until:
            return False
        began, used = time.monotonic(), time.thread_time()
        try:
            return catch_up()
        finally:
            self._rests_until = began + (time.thread_time() - used) / _SHARE
