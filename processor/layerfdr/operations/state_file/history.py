"""Every decision that a state file's runs have made, as JSON Lines, in a file beside it.

A run appends to it, and then replaces the state file, which says how far the history goes. Bytes beyond that are
no part of it, so the two change as one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec
from xxhash import xxh32_intdigest

from layerfdr.engine.decision import Decision, decode_decision
from layerfdr.errors import StateError

_ENDING_BYTES = 1024


class Extent(msgspec.Struct, frozen=True):
    size: int = 0
    #: A hash of the last bytes, which tells this history from that of another state.
    ending: int = xxh32_intdigest(b"")


def history_path(state: Path) -> Path:
    return state.with_name(state.name + ".history.jsonl")


def extent_at(path: Path, size: int) -> Extent:
    """Of a file's first `size` bytes."""
    if not size or not path.exists():
        return Extent()
    with path.open("rb") as file:
        start = file.seek(max(0, size - _ENDING_BYTES))
        return Extent(size, xxh32_intdigest(file.read(size - start)))


@dataclass(frozen=True)
class History:
    """As of one state. It can be read with no lock, while a run appends."""

    path: Path
    extent: Extent

    @property
    def is_lost(self) -> bool:
        """As when the state file has been copied without it."""
        return extent_at(self.path, self.extent.size) != self.extent

    def decisions(self, session: str | None = None, start: int = 0) -> Iterator[Decision]:
        """In the order in which they were made, from the byte `start`, which is an earlier extent's size."""
        if start >= self.extent.size or self.is_lost:
            return
        named = b"" if session is None else b'"session":' + msgspec.json.encode(session)
        with self.path.open("rb") as file:
            position = file.seek(start)
            while position < self.extent.size:
                line = file.readline()
                try:
                    decision = decode_decision(line) if named in line or not line.startswith(b"{") else None
                except ValueError as error:
                    raise StateError(f"the history {self.path} is damaged at byte {position:,} ({error})") from None
                if decision is not None and session in (None, decision.session):
                    yield decision
                position += len(line)
