"""All the destinations of one process. Each has its own thread and its own place, so none waits for another."""

import time
from collections.abc import Callable, Sequence
from threading import Event, Thread
from typing import Self

from layerfdr.notify.delivery import Delivery
from layerfdr.notify.destinations.base import Destination, fingerprint
from layerfdr.notify.feeds.base import Feed, Place
from layerfdr.notify.selection import Selection

#: Time for a delivery that is under way to end, so that it need not be repeated.
_STOP_SECONDS = 10.0


class Notifier:
    def __init__(
        self, destinations: Sequence[Destination], selection: Selection, name: str | None, from_start: bool, once: bool
    ) -> None:
        self._selection, self._name, self._from_start, self._once = selection, name, from_start, once
        self.stopping = Event()
        self.deliveries = [Delivery(each, selection, once, self.stopping) for each in destinations]
        self._threads: list[Thread] = []
        self._errors: list[Exception] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stopping.set()
        deadline = time.monotonic() + _STOP_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def start(self, open_feed: Callable[[Place], Feed]) -> None:
        for delivery in self.deliveries:
            self._threads.append(Thread(target=self._run, args=(delivery, open_feed), daemon=True))
            self._threads[-1].start()

    def _place(self, destination: Destination) -> Place:
        """A URL is no part of the name, so a new one goes on where the old one stopped. A new table starts afresh."""
        only = sorted((name, sorted(values)) for name, values in self._selection.only.items())
        own = [destination.fingerprint] if destination.is_archive else []
        parts = "notify", self._name, destination.kind, fingerprint(*only, *own) if only or own else None
        return Place("-".join(filter(None, parts)), destination.fingerprint, self._from_start or destination.is_archive)

    def _run(self, delivery: Delivery, open_feed: Callable[[Place], Feed]) -> None:
        try:
            delivery.run(open_feed, self._place(delivery.destination))
        except Exception as error:
            self._errors.append(error)

    def check(self) -> None:
        """Raises what has stopped a destination, if anything has."""
        if self._errors:
            raise self._errors[0]

    def wait(self) -> None:
        """With `once`, one destination's failure lets the others finish."""
        while any(thread.is_alive() for thread in self._threads):
            time.sleep(0.02)  # a join that a signal interrupts would take the thread for ended, before Python 3.13
            if not self._once:
                self.check()
        self.check()
