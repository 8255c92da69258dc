"""Which format judged which input, from whatever is left of a partition's checkpoint and outputs."""

import json

import pytest

from layerfdr import StateError
from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.commit.past_formats import past_formats
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import Checkpoint
from layerfdr.streaming.formats.history import stretch_at
from layerfdr.streaming.kafka.topics import Topics

TOPICS = Topics("t")


def decision(origin, declared=None):
    headers = [("layerfdr.formats", declared)] if declared else None
    return TOPICS.decisions, json.dumps({"seq": 1, "source": {"offset": origin}}).encode(), headers


def letter(origin, format, declared=None):
    headers = {"__connect.errors.partition": b"0", "__connect.errors.offset": b"%d" % origin}
    headers |= {"layerfdr.format": format > 1 and b"%d" % format, "layerfdr.formats": declared}
    return TOPICS.dead_letters, b"", [each for each in headers.items() if each[1]]


def found(checkpoint, *outputs):
    def read(topic, start):
        yield [(n, b"s", value, headers) for n, (where, value, headers) in enumerate(outputs) if where == topic]

    stored = changelog.decode(Checkpoint, json.dumps(checkpoint).encode()) if checkpoint else Checkpoint(FORMAT)
    return past_formats(TOPICS, 0, stored, read)


@pytest.mark.parametrize(
    ("checkpoint", "outputs", "expected"),
    [
        (None, [], [(3, 0)]),
        ({"format": 1, "offset": 9}, [], [(1, 0), (3, 9)]),
        ({"format": 2, "offset": 9}, [], [(2, 0), (3, 9)]),
        ({"format": 2, "offset": 9, "format_1_until": 4}, [], [(1, 0), (2, 4), (3, 9)]),
        ({"format": 3, "offset": 9, "formats": [[2, 0], [3, 5]]}, [decision(20)], [(2, 0), (3, 5)]),
        # An older worker got further than its checkpoint says.
        ({"format": 1, "offset": 2}, [letter(5, 1), letter(7, 2)], [(1, 0), (2, 6), (3, 8)]),
        ({"format": 2, "offset": 2}, [decision(6)], [(2, 0), (3, 7)]),
        # The changelog is lost. Nothing but a declaration tells who judged the records that left no output.
        (None, [letter(3, 1), decision(6)], [(1, 0), (2, 4), (3, 7)]),
        (None, [decision(2), decision(9, b"2@0,3@5"), decision(12)], [(2, 0), (3, 5)]),
        (None, [decision(2), letter(9, 3, b"2@0,3@5")], [(2, 0), (3, 5)]),
        (None, [decision(2, b"rubbish")], [(2, 0), (3, 3)]),
    ],
)
def test_the_history(checkpoint, outputs, expected):
    assert list(found(checkpoint, *outputs)) == expected


def test_outputs_of_a_newer_release_are_not_judged():
    with pytest.raises(StateError, match="Upgrade layerfdr"):
        found(None, decision(2, b"3@0,%d@1" % (FORMAT + 1)))


def test_each_offset_has_one_judge():
    stretches = [stretch_at(((1, 0), (2, 2), (3, 3)), offset) for offset in range(4)]
    assert stretches == [(1, 2), (1, 2), (2, 3), (3, float("inf"))]
