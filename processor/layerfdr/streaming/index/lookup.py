"""The settings and experiments that a sender's records will meet, read from Kafka before they are sent."""

from itertools import chain

from layerfdr.engine import Engine
from layerfdr.engine.records import parse
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import ENDED, Segment, SessionRecord
from layerfdr.streaming.formats.keys import SEGMENT, read_key
from layerfdr.streaming.formats.outputs import home
from layerfdr.streaming.index.follower import SessionFollower
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.streaming.kafka.topics import Topics


class SettingsLookup:
    """Tells what settings and experiments a session will have once the input that is in Kafka now has been decided."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        found = cluster.describe(topics.hypotheses, topics.changelog)
        self._partitions = found[topics.hypotheses].partitions if topics.hypotheses in found else 0
        self._follower = SessionFollower(cluster, topics) if topics.changelog in found else None
        self._engine = Engine()
        self._done: set[int] = set()

    def copy_into(self, engine: Engine, name: str) -> None:
        if self._partitions:
            self._read(home(name, self._partitions))
            self._load(name)
            if status := self._engine.status(name):
                engine.put(name, status, self._engine.session(name))

    def _load(self, name: str) -> None:
        if self._follower and not self._engine.status(name) and (stored := self._follower.index.session(name)):
            self._engine.put(name, stored.status, session := stored.session(name))
            if session and stored.status == "open":
                index = self._follower.index
                session.experiments.resume(
                    changelog.running_from(index.parts(name, number)) for number in index.running(name).values()
                )
                if stored.started > stored.running:
                    session.experiments.ended = self._ended(name, stored)

    def _ended(self, name: str, stored: SessionRecord) -> dict[str, bytes]:
        """A later memo replaces an earlier one, and the session's own record has the latest."""
        topic, partition = self._topics.changelog, home(name, self._partitions)
        start, end = (self._cluster.offsets(topic, [partition], which)[partition] for which in ("start", "committed"))
        memos: dict[str, bytes] = {}
        with Reader(self._cluster.connection) as reader:
            for _, key, value, _ in chain.from_iterable(reader.read(topic, partition, start, end)):
                if value and read_key(key)[:2] == (SEGMENT, name.encode()):
                    memos |= changelog.decode(Segment, value).chunks.entries(ENDED)
        return memos | stored.chunks.entries(ENDED)

    def _read(self, partition: int) -> None:
        if partition in self._done:
            return
        self._done.add(partition)
        topic = self._topics.hypotheses
        start = self._cluster.offsets(topic, [partition], "start")[partition]
        if self._follower:
            self._follower.refresh([partition])
            start = max(start, self._follower.checkpoint(partition).offset)
        end = self._cluster.offsets(topic, [partition], "committed")[partition]
        with Reader(self._cluster.connection) as reader:
            for batch in reader.read(topic, partition, start, end):
                for record in (parse(value, key) for _, key, value, _ in batch):
                    if record.session and home(record.session, self._partitions) == partition:
                        self._load(record.session)
                        self._engine.apply(record)
                for session in self._engine.open.values():
                    session.seen.clear()  # a retry can be sent all the same
