"""A local broker's files."""


def segment(kafka, topic):
    """The first of partition 0."""
    return kafka.directory / "data" / f"{topic}-0" / f"{0:020}.log"


def batch_starts(log):
    """A batch begins with its offset, in 8 bytes, and the length of its rest, in 4."""
    start = 0
    while start < len(log):
        yield start
        start += 12 + int.from_bytes(log[start + 8 : start + 12])
