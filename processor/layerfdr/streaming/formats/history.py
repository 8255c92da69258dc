"""A partition's format history: which format decided which offsets of its input.

The checkpoint holds it. So does the header `layerfdr.formats` of each owner's first decision and first dead letter,
for when the changelog is lost.
"""

import re
from math import inf

from layerfdr.engine.versions import check_format

FORMATS = "layerfdr.formats"

#: Each format, with the first input offset that it decided, in rising order. The last one decides all the rest.
History = tuple[tuple[int, int], ...]


def continued(history: History, format: int, offset: int) -> History:
    """The history in which `format` takes over at `offset`. A format that decided no input is left out."""
    earlier = tuple(each for each in history if each[1] < offset)
    return earlier if earlier and earlier[-1][0] == format else (*earlier, (format, offset))


def first_two(format_1_until: int) -> History:
    """Of a partition that release 0.2.0 has taken over from 0.1.0 at this offset, or has had from the start."""
    return continued(((1, 0),), 2, format_1_until)


def stretch_at(history: History, offset: int) -> tuple[int, float]:
    """The format that decides this offset, and the offset at which the next takes over."""
    until = inf
    for format, start in reversed(history[1:]):
        if start <= offset:
            return format, until
        until = start
    return history[0][0], until


def as_header(history: History) -> tuple[str, bytes]:
    return FORMATS, b",".join(b"%d@%d" % each for each in history)


def from_header(value: bytes | None) -> History:
    """Empty if the header is missing or malformed."""
    if not value or not re.fullmatch(rb"(,[1-9]\d{0,8}@\d{1,18})+", b"," + value):
        return ()
    history = tuple((int(format), int(start)) for format, start in re.findall(rb"(\d+)@(\d+)", value))
    check_format(max(history)[0], "an output")
    return history
