"""Finding the last checkpoint of a changelog partition."""

from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.formats.changelog import Checkpoint, decode
from layerfdr.streaming.formats.keys import CHECKPOINT
from layerfdr.streaming.kafka.reader import Reader


def last_checkpoint(reader: Reader, topic: str, partition: int, start: int, end: int) -> Checkpoint:
    return find_checkpoint(reader, topic, partition, start, end)[0]


def find_checkpoint(reader: Reader, topic: str, partition: int, start: int, end: int) -> tuple[Checkpoint, int]:
    """The last, and the offset after the last committed record. Searches back, past any aborted transactions."""
    window, reached = 4, 0
    while end > start:
        begin = max(start, end - window)
        found = None
        for batch in reader.read(topic, partition, begin, end):
            for raw in batch:
                found, reached = raw if raw[1] == CHECKPOINT else found, max(reached, raw[0] + 1)
        if found:
            return decode(Checkpoint, found[2]), reached
        end, window = begin, window * 8
    return Checkpoint(FORMAT), reached
