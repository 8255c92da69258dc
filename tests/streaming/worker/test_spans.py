from hypothesis import given
from hypothesis import strategies as st

from layerfdr.streaming.worker.spans import Inbox, Span

OFFSETS = [offset for offset in range(40) if offset % 7]  # the gaps are transaction markers


def span(start, end):
    return Span(start, end, [(offset, None, b"", None) for offset in OFFSETS if start <= offset < end])


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 12), st.booleans()), max_size=30))
def test_batches_follow_each_other_exactly_whatever_is_dropped_or_repeated(arrivals):
    inbox, checkpoint, taken = Inbox(100, lambda: None), 0, []
    inbox.seek(0)
    for start, length, take in [*arrivals, (0, 0, True), (0, 0, True), (0, 60, True)]:
        inbox.put(span(start, start + length))
        if take:
            batch = inbox.take(timeout=0)
            if batch.start > checkpoint:
                inbox.seek(checkpoint)
            else:
                assert batch.start == checkpoint
                taken, checkpoint = taken + [record[0] for record in batch.records], batch.end
    assert taken == OFFSETS
