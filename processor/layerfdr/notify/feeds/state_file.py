"""The history of a `--state` file. A file beside it keeps a place for each URL."""

import logging
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout

from layerfdr.common.atomic_write import write_atomically
from layerfdr.errors import StateError
from layerfdr.notify.feeds.base import BATCH, Entry, Place
from layerfdr.operations.state_file.history import Extent, History, extent_at
from layerfdr.operations.state_file.state import read_state

log = logging.getLogger(__name__)


class _Kept(msgspec.Struct, frozen=True):
    """One URL's place."""

    #: Whether it started with the first decision.
    whole: bool
    #: The history as it once was, all of which is done; and how many decisions after that are done too.
    extent: Extent = Extent()
    beyond: int = 0


class StateFileFeed:
    has_place = True

    def __init__(self, state: Path, place: Place) -> None:
        self._state = state = state.resolve()
        self._path = state.with_name(f"{state.name}.{place.name}.json")
        self.where = str(self._path)
        self._lock = FileLock(f"{self._path}.lock", timeout=0, thread_local=False)
        try:
            self._lock.acquire()
        except Timeout:
            raise StateError(f"another notify is using {self._path}; give this one its own --name") from None
        try:
            self._cached: tuple[object, History] | None = None
            self._first_end = self._history().extent.size
            self._user, self._places = place.user, self._load()
            self._keep(self._starting(place))
        except BaseException:
            self.close()
            raise
        self._entries: Iterator[Entry] = iter(())

    def _starting(self, place: Place) -> _Kept:
        """A new URL may be an old one's replacement, so it goes on from the place that was used last."""
        kept, history = self._places.pop(place.user, None), self._history()
        if not kept and self._places:
            kept = [*self._places.values()][-1]
            log.warning(
                "%s was last used for another URL, and this one goes on from there. For the earlier decisions too, "
                "give it its own --name, and --from-start",
                self.where,
            )
        if place.afresh or (place.from_start and not (kept and kept.whole and _lies_in(history, kept))):
            return _Kept(True)
        if kept:
            return kept
        if passed := _lines(history, 0):
            log.warning(
                "%s is new, so it passes over the %d decisions so far; --from-start delivers them", self.where, passed
            )
        return _Kept(not passed, history.extent)

    def _load(self) -> dict[str, _Kept]:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=dict[str, _Kept]) if self._path.exists() else {}
        except ValueError:
            raise StateError(f"{self._path} is damaged; remove it, to start as if for the first time") from None

    def _keep(self, kept: _Kept) -> None:
        write_atomically(self._path, msgspec.json.encode(self._places | {self._user: kept}))
        self._kept = kept

    def _history(self) -> History:
        """The state file may be large, so it is read only when a run has replaced it."""
        status = self._state.stat() if self._state.exists() else None
        version, cached = status and (status.st_ino, status.st_mtime_ns, status.st_size), self._cached
        if not cached or cached[0] != version:
            self._cached = cached = version, read_state(self._state)
        if cached[1].is_lost:
            raise StateError(f"the history {cached[1].path} is missing, or is another state's; keep the two together")
        return cached[1]

    @property
    def is_caught_up(self) -> bool:
        return self._kept.extent.size >= self._first_end and _lies_in(self._history(), self._kept)

    def read(self) -> list[Entry]:
        if entries := list(islice(self._entries, BATCH)):
            return entries
        if not _lies_in(history := self._history(), self._kept):
            raise StateError(
                f"{history.path} is no longer the history in which {self._path} has its place, as happens when a "
                "state file is replaced. Give --from-start to deliver all of it, or remove the place's file to skip it"
            )
        if history.extent == self._kept.extent:
            time.sleep(0.2)
        else:
            self._entries = _entries(history, self._kept)
        return []

    def done(self, entries: Sequence[Entry]) -> None:
        extent, beyond = entries[-1].after
        self._keep(msgspec.structs.replace(self._kept, extent=extent, beyond=beyond))

    def lag(self) -> int:
        kept = self._kept
        return max(0, _lines(self._history(), kept.extent.size) - kept.beyond)

    def close(self) -> None:
        self._lock.release()


def _lies_in(history: History, kept: _Kept) -> bool:
    return kept.extent.size <= history.extent.size and extent_at(history.path, kept.extent.size) == kept.extent


def _entries(history: History, kept: _Kept) -> Iterator[Entry]:
    for count, decision in islice(enumerate(history.decisions(start=kept.extent.size), 1), kept.beyond, None):
        yield Entry(decision, (kept.extent, count))
    yield Entry(None, (history.extent, 0))


def _lines(history: History, start: int) -> int:
    if start >= (end := history.extent.size):
        return 0
    with history.path.open("rb") as file:
        file.seek(start)
        return sum(file.read(min(2**20, end - at)).count(b"\n") for at in range(start, end, 2**20))
