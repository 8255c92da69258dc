"""Finding which formats decided a partition's input, for a replay, even if the changelog is behind or lost."""

from collections.abc import Callable, Iterator
from itertools import chain

from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.commit.written import position_in
from layerfdr.streaming.formats.changelog import Checkpoint, Tail, Tails
from layerfdr.streaming.formats.history import FORMATS, History, continued, first_two, from_header
from layerfdr.streaming.formats.outputs import JUDGED, dead_letter_from
from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.kafka.topics import Topics

#: From a topic and an offset to its committed records in this partition, from there or from the topic's start.
Read = Callable[[str, int], Iterator[list[Raw]]]


def past_formats(topics: Topics, partition: int, checkpoint: Checkpoint, read: Read) -> History:
    """The partition's format history. Input that no earlier format is known to have decided goes to today's.

    If the changelog has lost its tail, an older format got further than the checkpoint says. Its outputs show how far.
    Any input after its last output can safely be decided by a newer format, since no output contradicts that.
    """
    history, judged, tails = checkpoint.formats, checkpoint.offset, checkpoint.tails or Tails()
    if history and history[-1][0] == FORMAT:
        return history
    format_1_until = checkpoint.offset

    def after(topic: str, tail: Tail | None) -> Iterator[Raw]:
        return chain.from_iterable(read(topic, tail.offset if tail else 0))

    def note(raw: Raw, origin: int) -> None:
        nonlocal history, judged
        judged = max(judged, origin + 1)
        if raw[3] and (declared := from_header(dict(raw[3]).get(FORMATS))):
            history = max(declared, history, key=lambda each: each[-1][0] if each else 0)

    for raw in after(topics.dead_letters, tails.dead_letter):
        source, origin = dead_letter_from(raw[3])
        if source == partition:
            note(raw, origin)
            if JUDGED not in dict(raw[3] or ()):
                format_1_until = max(format_1_until, origin + 1)
    for raw in after(topics.decisions, tails.decision):
        if position := position_in(raw[2]):
            note(raw, position.source.offset)
    if not history or history[-1][0] == 1:
        # Formats 1 and 2 wrote no history header. But they differ only in records that format 1 refused, and its
        # dead letters are those without the header `layerfdr.format`.
        history = first_two(format_1_until)
    return history if history[-1][0] == FORMAT else continued(history, FORMAT, judged)
