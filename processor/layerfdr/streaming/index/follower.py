"""Following the changelog into an index of every session's committed state, so that any process can show them all."""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from operator import methodcaller
from typing import Any

from layerfdr.engine.session import Session
from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import Checkpoint
from layerfdr.streaming.formats.keys import CHECKPOINT, PART, SESSION, read_key
from layerfdr.streaming.formats.outputs import home
from layerfdr.streaming.index.sessions import SessionIndex
from layerfdr.streaming.index.tables import SessionTables
from layerfdr.streaming.kafka.checkpoints import find_checkpoint
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.streaming.kafka.topics import Topics

#: Records wait in memory up to this size, so that of several with one key only the last is written.
_HELD_BYTES = 16 * 2**20
#: What Python adds to a held record, and how much is read between two weighings of them all.
_OVERHEAD_BYTES, _WEIGH_EVERY = 150, 4 * 2**20
#: So many offsets behind, a partition is read by itself.
_FAR = 10_000
_INDEXED = (SESSION, PART)
#: In each partition, the sessions whose tables are kept for the next call of `load`.
_KEPT_TABLES = 4

Records = dict[bytes, bytes | None]


@dataclass
class _Cursor:
    """How far one partition has been read."""

    #: The first offset that has not been read, and the partition's newest term when it was last read.
    position: int = 0
    term: int = 0
    #: The partition's committed end when all of it had last been read.
    caught_up_at: int | None = None
    checkpoint: bytes | None = None
    #: Not yet in the index: the records up to that checkpoint, and those after it.
    finished: Records = field(default_factory=dict)
    unfinished: Records = field(default_factory=dict)
    #: Whether the index has records from after the checkpoint, as it may while it reads what has been compacted.
    torn: bool = False
    #: The timestamp and the key of the session that has had the latest record.
    latest: tuple[int, bytes] = 0, b""
    #: Of the sessions that were loaded last, by name.
    tables: dict[str, SessionTables] = field(default_factory=dict)

    def take(self, messages: list[Any]) -> int:
        """Returns the size of what it has kept. A transaction counts once its checkpoint has come."""
        unfinished, size = self.unfinished, 0
        for message in messages:
            key = message.key() or b""
            if key.startswith(_INDEXED):
                unfinished[key] = message.value()
                size += len(message) + _OVERHEAD_BYTES
            elif key == CHECKPOINT:
                if active := next((k for k in reversed(unfinished) if k.startswith(SESSION) and unfinished[k]), None):
                    self.latest = message.timestamp()[1], active
                self.checkpoint, self.torn = message.value(), False
                self.finished |= unfinished
                unfinished.clear()
        self.position = messages[-1].offset() + 1
        return size


class SessionFollower:
    """Reads only when asked to."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topic = cluster, topics.changelog
        self.partitions = topics.require(cluster, topics.changelog).partitions
        self.index = SessionIndex()
        self._cursors = [_Cursor() for _ in range(self.partitions)]
        self._unweighed = 0

    def refresh(self, partitions: Iterable[int] | None = None, seconds: float = float("inf")) -> bool:
        """Read what has been committed since the last call. False if `seconds` ran out first."""
        ends = self._cluster.offsets(self._topic, partitions or range(self.partitions), "committed")
        if not (moved := {n: end for n, end in ends.items() if self._cursors[n].caught_up_at != end}):
            return True
        starts = self._cluster.offsets(self._topic, moved, "start")
        with Reader(self._cluster.connection, hops=True, frugal=True) as reader:
            goals = {n: self._find_goal(reader, n, starts[n], end) for n, end in moved.items()}
            try:
                if not self._read(reader, goals, time.monotonic() + seconds):
                    return False
            finally:
                self._write()
        for partition, end in moved.items():
            self._cursors[partition].caught_up_at = end
        return True

    def forget(self, partition: int) -> None:
        """The next refresh reads it from its start."""
        self.index.forget(partition)
        self._cursors[partition] = _Cursor()

    def _find_goal(self, reader: Reader, partition: int, start: int, end: int) -> int:
        """The offset after the last record. After a lost tail or a repair, what was read before is forgotten."""
        checkpoint, goal = find_checkpoint(reader, self._topic, partition, start, end)
        cursor = self._cursors[partition]
        if cursor.position and not (
            start <= cursor.position and checkpoint.descends_from(cursor.term, cursor.position, goal)
        ):
            self.forget(partition)
            cursor = self._cursors[partition]
        cursor.position, cursor.term = max(cursor.position, start, checkpoint.base), checkpoint.terms[-1].id
        return goal

    def _read(self, reader: Reader, goals: dict[int, int], deadline: float) -> bool:
        """Partitions that are far behind take turns, so that the sessions of only one are held at a time."""
        behind = {n: goal - self._cursors[n].position for n, goal in goals.items()}
        far = sorted((n for n in behind if behind[n] > _FAR), key=behind.__getitem__, reverse=True)
        for together in (behind.keys() - far, *({n} for n in far)):
            for messages in reader.read_all(self._topic, {n: self._cursors[n].position for n in together}, goals):
                self._take(messages, goals)
                if time.monotonic() > deadline:
                    return False
            self._write()
        return True

    def _take(self, messages: list[Any], goals: dict[int, int]) -> None:
        """Nothing beyond the goals, which lie between transactions."""
        for partition, group in groupby(messages, methodcaller("partition")):
            run = list(group)
            if run := run[: bisect_left(run, goals[partition], key=methodcaller("offset"))]:
                self._unweighed += self._cursors[partition].take(run)
        if self._unweighed > _WEIGH_EVERY:
            self._unweighed = 0
            self._make_room()

    def _make_room(self) -> None:
        if sum(_size(cursor.finished) + _size(cursor.unfinished) for cursor in self._cursors) > _HELD_BYTES:
            self._write()
        if sum(_size(cursor.unfinished) for cursor in self._cursors) > _HELD_BYTES / 2:
            for cursor in self._cursors:
                if cursor.unfinished:
                    cursor.finished |= cursor.unfinished
                    cursor.unfinished, cursor.torn = {}, True
            self._write()

    def _write(self) -> None:
        for partition, cursor in enumerate(self._cursors):
            self.index.write(partition, cursor.finished)
            cursor.finished = {}

    def load(self, name: str, tables: SessionTables | None = None) -> Session | None:
        """A copy of the session as of the last refresh, with its groups and its running experiments.

        It has no ids and no ended experiments, but for those that `tables` asks for. None if it was never opened.
        """
        stored, partition = self.index.session(name), self.home(name)
        if not stored or not (session := stored.session(name)):
            return None
        if stored.status == "open":
            cursor = self._cursors[partition]
            if tables is None:
                cursor.tables[name] = tables = cursor.tables.pop(name, None) or SessionTables(name)
                if len(cursor.tables) > _KEPT_TABLES:
                    del cursor.tables[next(iter(cursor.tables))]
            start = self._cluster.offsets(self._topic, [partition], "start")[partition] if stored.segments else 0
            offsets = range(max(start, self.checkpoint(partition).base), cursor.position)
            tables.read(self._cluster, self._topic, partition, offsets, stored)
            tables.fill(session, stored)
            session.experiments.resume(self.index.running_experiments(name))
        return session

    def home(self, name: str) -> int:
        """Also for a name from the command line that is not text, and so names no session."""
        return home(name.encode(errors="replace").decode(), self.partitions)

    def is_whole(self, name: str) -> bool:
        """False while the index may hold only a part of one of this session's transactions."""
        return not self._cursors[self.home(name)].torn

    def latest(self) -> str | None:
        """The session that has had the latest record."""
        name = read_key(max(cursor.latest for cursor in self._cursors)[1])[1].decode(errors="replace")
        return name if self.index.session(name) else next(iter(self.index.names(1)), None)

    def checkpoint(self, partition: int) -> Checkpoint:
        value = self._cursors[partition].checkpoint
        return changelog.decode(Checkpoint, value) if value else Checkpoint(FORMAT)

    def dead_letters(self) -> dict[str, int]:
        return dict(sum((Counter(self.checkpoint(n).dead_letters) for n in range(self.partitions)), Counter()))


def _size(records: Records) -> int:
    return sum(map(len, filter(None, records.values()))) + _OVERHEAD_BYTES * len(records)
