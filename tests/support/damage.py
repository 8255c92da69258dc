"""Damage to the files of a local broker, which must be stopped meanwhile."""

from contextlib import contextmanager
from typing import NamedTuple


class Batch(NamedTuple):
    start: int
    offset: int
    #: "commit" or "abort", if it is a transaction's marker.
    marker: str | None


def segment(kafka, topic, partition=0):
    """The newest."""
    return max((kafka.directory / "data" / f"{topic}-{partition}").glob("*.log"))


def batch_starts(log):
    """A batch begins with its offset, in 8 bytes, and the length of its rest, in 4."""
    start = 0
    while start < len(log):
        yield start
        start += 12 + int.from_bytes(log[start + 8 : start + 12])


def batches(path):
    """Bit 5 of the attributes makes a control batch. The type, 0 or 1, ends the key of its one record."""
    log = path.read_bytes()
    return [
        Batch(start, int.from_bytes(log[start : start + 8]), ("abort", "commit")[log[start + 69]] if control else None)
        for start in batch_starts(log)
        for control in [log[start + 22] & 0x20]
    ]


@contextmanager
def stopped(*nodes):
    """Killed, as by a power cut, so that each checks its segments and rebuilds their indexes when it starts."""
    for node in nodes:
        node.child.process.kill()
    for node in nodes:
        node.stop(patience=0)
    yield
    for node in nodes:
        node.launch()
    for node in nodes:
        node.wait_until_ready()


def cut_from(kafka, topic, partition, offset):
    """Removes the batches from the one that starts at `offset`."""
    path = segment(kafka, topic, partition)
    start = next(batch.start for batch in batches(path) if batch.offset >= offset)
    with path.open("r+b") as log:
        log.truncate(start)
    for snapshot in path.parent.glob("*.snapshot"):
        if int(snapshot.stem) > offset:
            snapshot.unlink()


def cut_marker(kafka, topic, partition=0):
    """Removes the last batch, which must be a marker. Returns its kind."""
    last = batches(segment(kafka, topic, partition))[-1]
    assert last.marker, "the last batch is no marker"
    cut_from(kafka, topic, partition, last.offset)
    return last.marker


def cut_transactions(kafka, topic, partition=0, count=1):
    """Removes the last transactions whole. Returns the offset at which the partition now ends."""
    markers = [batch.offset for batch in batches(segment(kafka, topic, partition)) if batch.marker]
    cut_from(kafka, topic, partition, end := markers[-count - 1] + 1)
    return end


def replace_bytes(kafka, topic, partition, old, new):
    """In the one place where `old` stands uncompressed. A running broker serves the change, and checks nothing."""
    path = segment(kafka, topic, partition)
    log = path.read_bytes()
    assert (log.count(old), len(old)) == (1, len(new))
    with path.open("r+b") as file:
        file.seek(log.index(old))
        file.write(new)
