"""Replaying a partition's input from its start, as the audit and `layerfdr repair` both do."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from layerfdr.common.scratch_files import scratch_folder
from layerfdr.streaming.formats.outputs import Outputs, Partition
from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.store.disk import Disk, SharedMemory
from layerfdr.streaming.store.store import Changes, Store

_CACHED_SESSIONS = 20_000


class Step(NamedTuple):
    inputs: list[Raw]
    outputs: Outputs
    changes: Changes


@contextmanager
def scratch_store() -> Iterator[Store]:
    """A worker's store in a temporary directory, so that memory does not grow with the log."""
    with scratch_folder() as folder:
        db = SharedMemory(cache_mib=8, buffers_mib=16).open(folder)
        try:
            yield Store(Disk(db), _CACHED_SESSIONS)
        finally:
            with suppress(Exception):  # closing writes out what nobody will read, and rocksdict raises nothing narrower
                db.close()


def replay(
    partition: Partition, store: Store, batches: Iterable[list[Raw]], since: Callable[[str], int] = lambda name: 0
) -> Iterator[Step]:
    """`partition` must have been made with `store.engine`."""
    for batch in batches:
        while batch:
            outputs = partition.process(batch, store.load)
            changes = store.collect(outputs, since)
            store.write(changes, 0)
            yield Step(batch[: outputs.inputs], outputs, changes)
            batch = batch[outputs.inputs :]
