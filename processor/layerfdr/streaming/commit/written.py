"""What stands on the topics of one partition's outputs, in as much as is needed to go on from there."""

from collections.abc import Iterable

import msgspec

from layerfdr.streaming.formats.changelog import Tail, Tails, tag_of
from layerfdr.streaming.formats.outputs import dead_letter_from, forwarded_from
from layerfdr.streaming.formats.raw import Raw


class Source(msgspec.Struct):
    offset: int


class Told(msgspec.Struct):
    """The fields that place a decision."""

    seq: int
    source: Source


def told_in(value: bytes | None) -> Told | None:
    """None for a record that is no decision."""
    try:
        return msgspec.json.decode(value or b"", type=Told)
    except (ValueError, RecursionError):
        return None


class Written:
    """Records that no worker can have written are passed over: they are the audit's business."""

    def __init__(self, partition: int) -> None:
        self._partition = partition
        self.tails = Tails()
        #: By session: the offset of its first decision, and the seq of its last.
        self.firsts: dict[bytes, int] = {}
        self.seqs: dict[bytes, int] = {}
        self.dead_letters = 0
        #: The input below this offset has been judged, as the outputs show.
        self.passed = 0

    def add_decisions(self, batches: Iterable[list[Raw]]) -> None:
        for batch in batches:
            for offset, key, value, _ in batch:
                if key and (told := told_in(value)):
                    self.firsts.setdefault(key, offset)
                    self.seqs[key] = told.seq
                    self.passed = max(self.passed, told.source.offset + 1)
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
