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
    pace = ReadingPace(iter([True, backlog]).__next__)
    assert pace.read(costly, background=True)
    assert pace.read(lambda: True, background) is reads


@pytest.mark.parametrize(
    ("lag", "cpu", "backlog"), [(20_000, 0.1, True), (5000, 0.5, False), (5000, 0.95, True), (10, 0.95, False)]
)
def test_a_short_queue_is_a_backlog_only_while_the_worker_is_busy(monkeypatch, lag, cpu, backlog):
    clocks = SimpleNamespace(monotonic=iter([0, 1]).__next__, process_time=iter([0, cpu]).__next__)
    monkeypatch.setattr("layerfdr.web.pace.time", clocks)
    assert Backlog(lambda: lag)() is backlog
