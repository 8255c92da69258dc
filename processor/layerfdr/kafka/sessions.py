"""Every session's committed state, read from the changelog, so that any process can show all of them."""

import time
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from layerfdr.errors import LayerFDRError, shown, suggestion
from layerfdr.formats import FORMAT
from layerfdr.kafka import changelog
from layerfdr.kafka.changelog import CHECKPOINT, EXPERIMENT, SESSION, Checkpoint, Head
from layerfdr.kafka.cluster import Cluster
from layerfdr.kafka.outputs import home
from layerfdr.kafka.reader import Reader
from layerfdr.kafka.topics import Topics
from layerfdr.stats.settings import shared_settings
from layerfdr.summary import summarise
from layerfdr.views.experiments import View, from_running


class UnknownSession(LayerFDRError):
    def __init__(self, name: str, known: Iterable[str]) -> None:
        super().__init__(f"there is no session {shown(name)}{suggestion(name, known)}")


class SessionIndex:
    """Reads only when asked to, and decodes only the sessions that are asked for."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        self.partitions = topics.require(cluster, topics.changelog).partitions
        self._heads: dict[str, bytes] = {}
        #: By session, and by the experiment's number.
        self._parts: dict[str, dict[int, dict[str, bytes]]] = {}
        self._unfinished: dict[int, dict[bytes, bytes | None]] = defaultdict(dict)
        self._checkpoints: dict[int, bytes] = {}
        self._positions: dict[int, int] = {}
        self._sorted: list[str] = []
        #: When the session that has had the latest record had it, and its key.
        self._latest = 0, b""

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
        """A transaction counts once its checkpoint has come, so that no experiment is seen half written."""
        for message in messages:
            key, partition = message.key() or b"", message.partition()
            if key.startswith((SESSION, EXPERIMENT)):
                self._unfinished[partition][key] = message.value()
            elif key == CHECKPOINT:
                self._checkpoints[partition] = message.value()
                for key, value in self._unfinished.pop(partition, {}).items():
                    self._apply(key, value)
                    if key.startswith(SESSION):
                        self._latest = max(self._latest, (message.timestamp()[1], key))
            self._positions[partition] = message.offset() + 1

    def _apply(self, key: bytes, value: bytes | None) -> None:
        if key.startswith(SESSION):
            self._heads[key.removeprefix(SESSION).decode()] = value or b""
            return
        session, number, part = changelog.split_part_key(key)
        experiments = self._parts.setdefault(session.decode(), {})
        if value is None:
            experiments.pop(number, None)
        else:
            experiments.setdefault(number, {})[part] = value

    def running(self, name: str) -> dict[str, tuple[int, Mapping[str, bytes]]]:
        """The number and the parts of each of a session's running experiments, by name, the oldest first."""
        head = self.head(name)
        if head and len(self._parts.get(name, ())) > head.running:  # idle for so long that tombstones went unseen
            partition = home(name, self.partitions)
            self._parts = {other: p for other, p in self._parts.items() if home(other, self.partitions) != partition}
            del self._positions[partition]
            self.refresh([partition])
        in_order = sorted(self._parts.get(name, {}).items())
        return {experiment: entry for entry in in_order if (experiment := changelog.experiment_name(entry[1]))}

    def view(self, name: str, parts: Mapping[str, bytes]) -> View:
        running = changelog.running_from(parts)
        return from_running(running.name, running.describe(shared_settings(self._known(name).settings).all_layers))

    def describe_running(self, name: str, most: int | None = None) -> list[View]:
        return [self.view(name, parts) for _, parts in islice(self.running(name).values(), most)]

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
            "latest": self._latest[1].removeprefix(SESSION).decode() or None,
        }

    def head(self, name: str) -> Head | None:
        return changelog.decode(Head, self._heads[name]) if name in self._heads else None

    def _known(self, name: str) -> Head:
        if (head := self.head(name)) is None:
            raise UnknownSession(name, self.names()[:2000])
        return head

    def summary(self, name: str) -> dict[str, Any]:
        head = self._known(name)
        return summarise(name, head.status, head.session(name)) | {
            "running": head.running,
            "dead_letters": head.dead_letters,
        }

    def checkpoint(self, partition: int) -> Checkpoint:
        value = self._checkpoints.get(partition)
        return changelog.decode(Checkpoint, value) if value else Checkpoint(FORMAT)

    def dead_letters(self) -> dict[str, int]:
        return dict(sum((Counter(self.checkpoint(n).dead_letters) for n in self._checkpoints), Counter()))
