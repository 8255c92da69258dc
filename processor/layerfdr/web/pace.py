"""Deciding comes first: while a worker has a backlog, reading that nobody waits for gets a small share of its time."""

import time
from collections.abc import Callable

#: Of the time on the clock, for each kind of reading. Kafka's client and the broker add about as much again.
_SHARE = 0.003
#: More records than the first are always a backlog, and fewer than the second never.
_MANY, _FEW = 10_000, 200


class Backlog:
    """Whether the worker has more waiting than it decides in a second. A look costs far more than a lone result."""

    def __init__(self, lag: Callable[[], int], decided: Callable[[], float]) -> None:
        self._lag, self._decided, self._rate = lag, decided, 0.0
        self._since = time.monotonic(), decided()

    def __call__(self) -> bool:
        if (seconds := (now := time.monotonic()) - self._since[0]) >= 1:
            decided = self._decided()
            self._rate, self._since = (decided - self._since[1]) / seconds, (now, decided)
        return self._lag() > max(_FEW, min(_MANY, self._rate))


class ReadingPace:
    def __init__(self, has_backlog: Callable[[], bool], first_rest: float = 20.0) -> None:
        """A backlog starts with a rest of that many seconds, so that a short one is not slowed at all."""
        self._has_backlog, self._first_rest = has_backlog, first_rest
        #: None while there is no backlog.
        self._rests_until: float | None = None

    def read(self, catch_up: Callable[[], bool], background: bool) -> bool:
        """Whether it has caught up. In the background, reading is followed by a rest in proportion to its cost."""
        if not self._has_backlog():
            self._rests_until = None
        elif self._rests_until is None:
            self._rests_until = time.monotonic() + self._first_rest
        if not background or self._rests_until is None:
            return catch_up()
        if time.monotonic() < self._rests_until:
            return False
        began, used = time.monotonic(), time.thread_time()
        try:
            return catch_up()
        finally:
            self._rests_until = began + (time.thread_time() - used) / _SHARE
