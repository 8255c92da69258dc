"""Reading in the background gives way to a backlog, and no other reading does."""

import time

import pytest

from layerfdr.web.pace import ReadingPace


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
