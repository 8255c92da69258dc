"""One destination's loop: read, deliver, and only then keep the place. A crash may repeat, but never loses."""

import logging
import math
import random
import shlex
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from threading import Event

from layerfdr.engine.decision import Decision
from layerfdr.errors import LayerFDRError, shown
from layerfdr.notify.destinations.base import Destination, Down, Refused
from layerfdr.notify.feeds.base import Entry, Feed, Place
from layerfdr.notify.selection import Selection

log = logging.getLogger(__name__)

#: In seconds. The wait doubles with each failure, unless the destination asks for a longer one.
FIRST_WAIT, LONGEST_WAIT, LONGEST_ASKED_WAIT = 1.0, 60.0, 3600.0
#: With `--once`, how long a destination may stay down before the run ends, and how long its feed may give nothing.
ONCE_PATIENCE = ONCE_SILENCE = 300.0


class _Stopped(Exception):
    pass


class Delivery:
    def __init__(self, destination: Destination, selection: Selection, once: bool, stop: Event) -> None:
        self.destination, self._selection, self._once, self._stop = destination, selection, once, stop
        self.feed: Feed | None = None
        self.delivered = self.failures = 0
        self.is_down = self.is_following = False
        #: When the loop was last known to be at work, by the monotonic clock.
        self.heartbeat = time.monotonic()
        self._last_try = -math.inf
        #: Seconds spent in reads since the last one that gave something.
        self._silence = 0.0

    def run(self, open_feed: Callable[[Place], Feed], place: Place) -> None:
        """Until it is stopped, or with `once` until it has caught up."""
        with suppress(_Stopped):
            self._try_until_done(self.destination.prepare, ())
            self._follow(open_feed(place._replace(afresh=self.destination.is_empty)))
        log.info("delivered %d to %s", self.delivered, self.destination.name)

    def _follow(self, feed: Feed) -> None:
        """The place is fixed before any delivery can fail."""
        name = self.destination.name
        with closing(feed):
            self.feed, entries = feed, []
            while not feed.has_place:
                entries += self._read(feed)
            log.info("delivering to %s; the place is kept in %s", name, feed.where)
            self.is_following = True
            self._handle(feed, entries)
            while not (self._once and feed.is_caught_up):
                self._handle(feed, self._read(feed))

    def _read(self, feed: Feed) -> list[Entry]:
        self._wait(0)
        entries = feed.read()
        self._silence = 0 if entries else self._silence + time.monotonic() - self.heartbeat
        if self._once and self._silence > ONCE_SILENCE:
            raise LayerFDRError(f"{feed.where} has made no progress for {ONCE_SILENCE:g} s; the next run tries again")
        return entries

    def _handle(self, feed: Feed, entries: Sequence[Entry]) -> None:
        destination, start = self.destination, 0
        batch: list[Decision] = []
        for end, (decision, _) in enumerate(entries, 1):
            if decision is not None and self._selection.takes(decision, destination.is_archive):
                batch.append(decision)
            if len(batch) == destination.batch or end == len(entries):
                if batch:
                    self._try_until_done(lambda: destination.deliver(batch), batch)
                    self.delivered += len(batch)
                    batch.clear()
                feed.done(entries[start:end])
                start = end

    def _try_until_done(self, attempt: Callable[[], None], batch: Sequence[Decision]) -> None:
        name, began, wait = self.destination.name, time.monotonic(), FIRST_WAIT
        while True:
            self._wait(self._last_try + self.destination.pause - time.monotonic())
            try:
                attempt()
                break
            except Refused as refusal:
                self.failures += 1
                raise LayerFDRError(_refused(name, refusal, batch)) from None
            except Down as error:
                cause, asked = str(error), min(error.retry_after, LONGEST_ASKED_WAIT)
            finally:
                self._last_try = time.monotonic() if batch else -math.inf
            self.failures, self.is_down = self.failures + 1, True
            seconds, wait = max(asked, wait * random.uniform(0.8, 1)), min(2 * wait, LONGEST_WAIT)
            if self._once and time.monotonic() + seconds > began + ONCE_PATIENCE:
                raise LayerFDRError(f"{name} is still down: {cause}. Nothing is lost: the next run goes on from here")
            log.warning("cannot deliver to %s: %s. Trying again in %.0f s", name, cause, seconds)
            self._wait(seconds)
        if self.is_down:
            log.info("%s works again", name)
        self.is_down = False

    def _wait(self, seconds: float) -> None:
        self.heartbeat = time.monotonic() + max(0, seconds)
        if self._stop.wait(max(0, seconds)):
            raise _Stopped


def _refused(name: str, refusal: Refused, batch: Sequence[Decision]) -> str:
    cause = str(refusal).rstrip(".")
    if not batch:
        return f"cannot use {name}: {cause}"
    first, advice = batch[0], "Nothing is lost: put that right, and the next start goes on from here"
    what = f"decision {first.seq} of the session {shown(first.session)}"
    if len(batch) > 1:
        what = f"{len(batch)} decisions, starting with {what}"
    elif first.session.isprintable():
        advice += f". To go on without this one, add --skip {shlex.quote(f'{first.session}:{first.seq}')}"
    return f"{name} has refused {what}: {cause}. {advice}"
