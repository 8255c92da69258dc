"""Deciding comes first: while a worker has a backlog, reading that nobody waits for gets a small share of its time."""

import time
from collections.abc import Callable

#: Of the time on the clock, for each kind of reading. Kafka's client and the broker add about as much again.
_SHARE = 0.003
#: A worker has a backlog if it has more records than this still to decide. Looks cost far more than lone results, so
#: the smaller number is enough while its process keeps that share of a core busy.
_MANY, _SOME, _BUSY = 10_000, 200, 0.8
#: The CPU's use is measured over at least this many seconds.
_WINDOW = 0.2


class Backlog:
    """Whether the worker has no time to spare."""

    def __init__(self, lag: Callable[[], int]) -> None:
        self._lag, self._busy = lag, False
        self._since = time.monotonic(), time.process_time()

    def __call__(self) -> bool:
        now = time.monotonic(), time.process_time()
        if (seconds := now[0] - self._since[0]) >= _WINDOW:
            self._busy, self._since = now[1] - self._since[1] > _BUSY * seconds, now
        return self._lag() > (_SOME if self._busy else _MANY)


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
