"""The session that a sender's records will meet, read from Kafka before they are sent."""

from collections.abc import Iterator

from layerfdr.engine import Engine
from layerfdr.engine.records import Hypothesis, OfExperiment, Record, parse
from layerfdr.streaming.formats.outputs import home
from layerfdr.streaming.index.follower import SessionFollower
from layerfdr.streaming.index.tables import SessionTables
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.streaming.kafka.topics import Topics


class SettingsLookup:
    """Tells what a session will be once the input that is in Kafka now has been decided."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        found = cluster.describe(topics.hypotheses, topics.changelog)
        self._partitions = found[topics.hypotheses].partitions if topics.hypotheses in found else 0
        self._follower = SessionFollower(cluster, topics) if topics.changelog in found else None
        self._engine = Engine()
        #: For each partition that has been looked at, the offsets of the input that no worker had decided.
        self._undecided: dict[int, range] = {}
        self._done: set[int] = set()

    def copy_into(self, engine: Engine, name: str) -> None:
        """Its settings and its experiments, but not always its levels. One reading serves many sessions."""
        if self._partitions:
            self._read(home(name, self._partitions))
            self._load(name)
            if status := self._engine.status(name):
                engine.put(name, status, self._engine.session(name))

    def with_levels(self, name: str) -> Engine:
        """An engine with this session alone, if it exists, which gives the levels that a worker would."""
        engine, ids, experiments = Engine(), set(), set()
        if not self._partitions:
            return engine
        partition = home(name, self._partitions)
        for record in self._waiting(partition):  # a retry among them must spend nothing
            if record.session == name and isinstance(record, Hypothesis):
                ids.add(record.id)
            elif record.session == name and isinstance(record, OfExperiment):
                experiments.add(record.experiment)
        if self._follower and (stored := self._follower.index.session(name)):
            engine.put(name, stored.status, self._follower.load(name, SessionTables(name, ids, experiments)))
        for record in self._waiting(partition):
            if record.session == name:
                engine.apply(record)
        return engine

    def _load(self, name: str) -> None:
        """Only a session with ended experiments is worth a search for its segments."""
        if self._follower and not self._engine.status(name) and (stored := self._follower.index.session(name)):
            if stored.started > stored.running:
                session = self._follower.load(name, SessionTables(name, ended=None))
            elif (session := stored.session(name)) and stored.status == "open":
                session.experiments.resume(self._follower.index.running_experiments(name))
            self._engine.put(name, stored.status, session)

    def _read(self, partition: int) -> None:
        if partition in self._done:
            return
        self._done.add(partition)
        for record in self._waiting(partition):
            if record.session and home(record.session, self._partitions) == partition:
                self._load(record.session)
                self._engine.apply(record)
                if session := self._engine.open.get(record.session):
                    session.seen.clear()  # a retry can be sent all the same

    def _waiting(self, partition: int) -> Iterator[Record]:
        """The input that follows the state in the index. Each call gives the same records."""
        topic = self._topics.hypotheses
        if partition not in self._undecided:
            start = self._cluster.offsets(topic, [partition], "start")[partition]
            if self._follower:
                self._follower.refresh([partition])
                start = max(start, self._follower.checkpoint(partition).offset)
            self._undecided[partition] = range(start, self._cluster.offsets(topic, [partition], "committed")[partition])
        offsets = self._undecided[partition]
        with Reader(self._cluster.connection) as reader:
            for batch in reader.read(topic, partition, offsets.start, offsets.stop):
                yield from (parse(value, key) for _, key, value, _ in batch)
