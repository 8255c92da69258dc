"""Reading in the background gives way to a backlog, and no other reading does."""

import time
from types import SimpleNamespace

import pytest

from layerfdr.web.pace import Backlog, ReadingPace


def costly():
    began = time.thread_time()
    while time.thread_time() < began + 0.05:
        pass
    return True


@pytest.mark.parametrize(
    ("backlog", "background", "reads"), [(True, True, False), (True, False, True), (False, True, True)]
)
def test_only_background_reading_rests_and_only_while_there_is_a_backlog(backlog, background, reads):
    pace = ReadingPace(iter([True, backlog]).__next__, first_rest=0)
    assert pace.read(costly, background=True)
    assert pace.read(lambda: True, background) is reads


def test_a_backlog_starts_with_a_rest():
    pace = ReadingPace(iter([False, True, False]).__next__)
    assert [pace.read(lambda: True, background=True) for _ in range(3)] == [True, False, True]


@pytest.mark.parametrize(
    ("lag", "rate", "backlog"), [(20_000, 50_000, True), (5000, 9000, False), (5000, 2000, True), (100, 0, False)]
)
def test_a_backlog_is_more_than_a_second_s_work(monkeypatch, lag, rate, backlog):
    monkeypatch.setattr("layerfdr.web.pace.time", SimpleNamespace(monotonic=iter([0, 2]).__next__))
    assert Backlog(lambda: lag, iter([0, 2 * rate]).__next__)() is backlog
