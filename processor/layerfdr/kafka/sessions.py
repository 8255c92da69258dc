"""Every session's committed state, read from the changelog, so that any process can show all of them."""

import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from typing import Any

from layerfdr.engine import Engine
from layerfdr.errors import LayerFDRError, shown, suggestion
from layerfdr.kafka import changelog
from layerfdr.kafka.changelog import CHECKPOINT, SESSION, Checkpoint, Head
from layerfdr.kafka.cluster import Cluster
from layerfdr.kafka.outputs import home
from layerfdr.kafka.reader import Reader
from layerfdr.kafka.topics import Topics
from layerfdr.records import parse
from layerfdr.summary import summarise


class UnknownSession(LayerFDRError):
    def __init__(self, name: str, known: Iterable[str]) -> None:
        super().__init__(f"there is no session {shown(name)}{suggestion(name, known)}")


class SessionIndex:
    """Reads only when asked to, and decodes only the sessions that are asked for."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        self.partitions = topics.require(cluster, topics.changelog).partitions
        self._heads: dict[str, bytes] = {}
        self._checkpoints: dict[int, bytes] = {}
        self._positions: dict[int, int] = {}
        self._sorted: list[str] = []

    def refresh(self, partitions: Iterable[int] | None = None, seconds: float = float("inf")) -> bool:
        """Read what has been committed since the last call. False if `seconds` ran out first."""
        topic, deadline = self._topics.changelog, time.monotonic() + seconds
        ends = self._cluster.offsets(topic, partitions or range(self.partitions), "committed")
        self._positions |= self._cluster.offsets(topic, ends.keys() - self._positions, "start")
        if starts := {n: self._positions[n] for n in ends if self._positions[n] < ends[n]}:
            with Reader(self._cluster.connection) as reader:
                for messages in reader.read_all(topic, starts, ends):
                    self._take(messages)
                    if time.monotonic() > deadline:
                        return False
            self._positions |= {n: max(self._positions[n], ends[n]) for n in starts}
        return True

    def _take(self, messages: list[Any]) -> None:
        for message in messages:
            key = message.key() or b""
            if key.startswith(SESSION):
                self._heads[key.removeprefix(SESSION).decode()] = message.value()
            elif key == CHECKPOINT:
                self._checkpoints[message.partition()] = message.value()
            self._positions[message.partition()] = message.offset() + 1

    def names(self) -> list[str]:
        if len(self._sorted) != len(self._heads):  # a session is never removed
            self._sorted = sorted(self._heads)
        return self._sorted

    def page(self, after: str, limit: int, containing: str) -> dict[str, Any]:
        names = [name for name in self.names() if containing in name] if containing else self.names()
        start = bisect_right(names, after)
        chosen = names[start : start + limit]
        return {
            "sessions": [self.summary(name) for name in chosen],
            "total": len(names),
            "next": chosen[-1] if start + limit < len(names) else None,
            "dead_letters": self.dead_letters(),
        }

    def head(self, name: str) -> Head | None:
        return changelog.decode(Head, self._heads[name]) if name in self._heads else None

    def summary(self, name: str) -> dict[str, Any]:
        if (head := self.head(name)) is None:
            raise UnknownSession(name, self.names()[:2000])
        return summarise(name, head.status, head.session(name)) | {"dead_letters": head.dead_letters}

    def checkpoint(self, partition: int) -> Checkpoint:
        value = self._checkpoints.get(partition)
        return changelog.decode(Checkpoint, value) if value else Checkpoint(changelog.FORMAT)

    def dead_letters(self) -> dict[str, int]:
        return dict(sum((Counter(self.checkpoint(n).dead_letters) for n in self._checkpoints), Counter()))


class SettingsLookup:
    """Tells what a session will be once the input that is in Kafka now has been decided."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        found = cluster.describe(topics.hypotheses, topics.changelog)
        self._partitions = found[topics.hypotheses].partitions if topics.hypotheses in found else 0
        self._index = SessionIndex(cluster, topics) if topics.changelog in found else None
        self._engine = Engine()
        self._done: set[int] = set()

    def copy_into(self, engine: Engine, name: str) -> None:
        if self._partitions:
            self._read(home(name, self._partitions))
            self._load(name)
            if status := self._engine.status(name):
                engine.put(name, status, self._engine.session(name))

    def _load(self, name: str) -> None:
        if self._index and not self._engine.status(name) and (head := self._index.head(name)):
            self._engine.put(name, head.status, head.session(name))

    def _read(self, partition: int) -> None:
        if partition in self._done:
            return
        self._done.add(partition)
        topic = self._topics.hypotheses
        start = self._cluster.offsets(topic, [partition], "start")[partition]
        if self._index:
            self._index.refresh([partition])
            start = max(start, self._index.checkpoint(partition).offset)
        end = self._cluster.offsets(topic, [partition], "committed")[partition]
        with Reader(self._cluster.connection) as reader:
            for batch in reader.read(topic, partition, start, end):
                for record in (parse(value, key) for _, key, value, _ in batch):
                    if record.session and home(record.session, self._partitions) == partition:
                        self._load(record.session)
                        self._engine.apply(record)
                for session in self._engine.open.values():
                    session.forget()  # only the settings are wanted
