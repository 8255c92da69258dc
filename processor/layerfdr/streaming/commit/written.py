"""A summary of the outputs that one partition has written, which is enough to go on after them."""

from collections.abc import Iterable

import msgspec

from layerfdr.streaming.formats.changelog import Tail, Tails, tag_of
from layerfdr.streaming.formats.outputs import dead_letter_from, forwarded_from
from layerfdr.streaming.formats.raw import Raw


class Source(msgspec.Struct):
    offset: int


class Position(msgspec.Struct):
    """A decision's position in its session, and the offset of its input."""

    seq: int
    source: Source


def position_in(value: bytes | None) -> Position | None:
    """None for a record that is no decision."""
    try:
        return msgspec.json.decode(value or b"", type=Position)
    except (ValueError, RecursionError):
        return None


class Written:
    """Records that no worker can have written are skipped. The audit reports those."""

    def __init__(self, partition: int) -> None:
        self._partition = partition
        self.tails = Tails()
        #: By session: the offset of its first decision, and the seq of its last.
        self.firsts: dict[bytes, int] = {}
        self.seqs: dict[bytes, int] = {}
        self.dead_letters = 0
        #: The input below this offset has been decided, as the outputs show.
        self.passed = 0

    def add_decisions(self, batches: Iterable[list[Raw]]) -> None:
        for batch in batches:
            for offset, key, value, _ in batch:
                if key and (position := position_in(value)):
                    self.firsts.setdefault(key, offset)
                    self.seqs[key] = position.seq
                    self.passed = max(self.passed, position.source.offset + 1)
                    self.tails.decision = Tail(offset, tag_of(value))

    def add_dead_letters(self, batches: Iterable[list[Raw]]) -> None:
        for batch in batches:
            for offset, _, _, headers in batch:
                partition, origin = dead_letter_from(headers)
                if partition == self._partition:
                    self.dead_letters += 1
                    self.passed = max(self.passed, origin + 1)
                    self.tails.dead_letter = Tail(offset, origin)

    def add_forwards(self, topic: str, to: int, batches: Iterable[list[Raw]]) -> None:
        for batch in batches:
            for offset, _, _, headers in batch:
                if headers and (origin := forwarded_from(topic, headers)) and origin[0] == self._partition:
                    self.tails.forwards[to] = Tail(offset, origin[1])
