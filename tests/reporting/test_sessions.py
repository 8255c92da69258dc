"""The index of sessions, and the pages that are made from it."""

import pytest

from layerfdr.reporting.sessions import UnknownSession, known_session, page, summaries
from layerfdr.streaming.index.sessions import SessionIndex
from tests.support.session_records import head_record

NAMES = ["a", "a\0b", "a%", "a_", "B", "é", "\uffff", "😀", "x/y", "10", "9"]


def index_of(names):
    index = SessionIndex()
    index.write(0, dict(map(head_record, names)))
    return index


def listed(shown):
    return [entry["session"] for entry in shown["sessions"]]


def test_pages_follow_each_other_in_the_order_of_the_names():
    index, found, after = index_of(NAMES), [], ""
    while after is not None:
        shown = page(index, after, 2)
        found, after = found + listed(shown), shown["next"]
    assert (found, shown["total"]) == (sorted(NAMES), len(NAMES))
    assert listed(page(index, "a\udcff", 10**30)) == [name for name in sorted(NAMES) if name > "a\udcff"]


@pytest.mark.parametrize("part", ["a", "%", "_", "b", "\0", "É", "session", "\udcff"])
def test_a_search_takes_its_text_literally_but_ignores_case(part):
    shown = page(index_of(NAMES), "", 100, part)
    expected = [name for name in sorted(NAMES) if part.lower() in name.lower()]
    assert (listed(shown), shown["total"]) == (expected, len(expected))


def test_the_newest_record_counts_and_a_tombstone_removes_its_session():
    names = [f"s{n:04}" for n in range(1300)]
    index = index_of(names)
    index.write(0, dict([head_record("s0001", tests=3)]) | {head_record(name)[0]: None for name in names[700:]})
    index.write(1, dict([head_record("other")]))
    assert index.count() == 701
    index.forget(1)
    shown = list(summaries(index, "s0000"))
    assert ([entry["session"] for entry in shown], shown[0]["tests"], index.count()) == (names[1:700], 3, 700)
    with pytest.raises(UnknownSession, match="there is no session 's0700'; did you mean"):
        known_session(index, "s0700")


def test_keys_of_another_kind_or_shape_are_passed_over():
    index = index_of(["a"])
    keys = b"later/a", b"session/", b"session/\xff", b"experiment/x", b"experiment/%d/start/a" % 2**70
    index.write(0, dict.fromkeys(keys, b"?"))
    assert (listed(page(index, "", 10)), index.running("a")) == (["a"], {})
