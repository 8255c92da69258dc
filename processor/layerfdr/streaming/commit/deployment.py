"""Checks that stop a worker when going on would give wrong decisions. Each gives the cause and the remedy."""

import logging
from collections.abc import Iterable

from layerfdr.engine.versions import FORMAT
from layerfdr.errors import Disagreement, StateError
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import Checkpoint, Manifest
from layerfdr.streaming.formats.keys import MANIFEST
from layerfdr.streaming.kafka.checkpoints import find_checkpoint
from layerfdr.streaming.kafka.cluster import Cluster, TopicInfo, other_topic
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.streaming.kafka.topics import Topics

log = logging.getLogger(__name__)

_START_AFRESH = "send the input again under a new --prefix"


def prepare(cluster: Cluster, topics: Topics, partitions: int | None, replication: int | None) -> "Deployment":
    """For a worker: create the topics if need be, check them, and warn of their settings."""
    found = cluster.describe(*topics.all)
    if len(found) < len(topics.all):
        outputs = [topic for topic in (topics.decisions, topics.dead_letters) if topic in found]
        used = any(_has_records(cluster, topic, range(found[topic].partitions)) for topic in outputs)
        found = cluster.describe(*topics.all)  # another worker may have begun meanwhile
        if used and topics.hypotheses not in found:
            raise StateError(f"{topics.hypotheses} is missing, though there are decisions. To go on, {_START_AFRESH}.")
        if used and topics.changelog not in found:
            raise Disagreement(f"the changelog {topics.changelog} is missing")
    deployment = Deployment(cluster, topics, create_missing(cluster, topics, found, partitions, replication))
    if partitions not in (None, deployment.partitions):
        log.warning("%s has %d partitions already; --partitions is ignored", topics.hypotheses, deployment.partitions)
    deployment.check_topics()
    with Reader(cluster.connection, hops=True) as reader:
        for partition in range(deployment.partitions):
            deployment.find_manifest(reader, partition, deployment.checkpoint(reader, partition).base)
    for danger in topics.dangers(cluster):
        log.warning(danger)
    return deployment


def create_missing(
    cluster: Cluster, topics: Topics, found: dict[str, TopicInfo], partitions: int | None, replication: int | None
) -> dict[str, TopicInfo]:
    for topic in topics.all:
        if topic not in found:
            like = next(iter(found.values()), None)
            found = found | {topic: topics.create(cluster, topic, like.partitions if like else partitions, replication)}
            log.info("created topic %s", topic)
    return found


class Deployment:
    """The topics of a prefix, remembered as they were at the start."""

    def __init__(self, cluster: Cluster, topics: Topics, found: dict[str, TopicInfo]) -> None:
        self.cluster, self.topics, self.found = cluster, topics, found
        self.partitions = found[topics.hypotheses].partitions
        self.inputs = [(topics.hypotheses, partition) for partition in range(self.partitions)]
        self.manifest = Manifest(FORMAT, topics.prefix, cluster.id, found[topics.hypotheses].id, self.partitions)

    def check_topics(self) -> None:
        """A session's home is murmur2(name) mod partitions, and an offset means nothing in another topic."""
        now = self.cluster.expect(*self.found)
        for topic in self.found:
            if topic not in now or other_topic(now[topic].id, self.found[topic].id):
                if topic in self.topics.written:
                    raise Disagreement(f"topic {topic} was deleted while in use")
                raise StateError(f"topic {topic} was deleted while in use. To go on, {_START_AFRESH}.")
            if now[topic].partitions != self.partitions:
                counts = ", ".join(f"{name} has {info.partitions}" for name, info in now.items())
                raise _repartitioned(f"the partition counts differ or have changed ({counts})")

    def find_manifest(self, reader: Reader, partition: int, base: int) -> int | None:
        """The offset of this changelog partition's manifest; None if the partition was never used."""
        topics = self.topics
        # A manifest is committed before any output is written, so the outputs are looked at first.
        used = any(_has_records(self.cluster, topic, [partition]) for topic in (topics.decisions, topics.dead_letters))
        start, end = (self.offset(topics.changelog, partition, which) for which in ("start", "committed"))
        first = reader.first(topics.changelog, partition, max(start, base), end)
        if first is None and not used:
            return None
        if first is None or first[1] != MANIFEST:
            raise self._emptied(partition)
        found, ours = changelog.decode(Manifest, first[2]), self.manifest
        if found.partitions != ours.partitions:
            raise _repartitioned(f"the partition count has changed from {found.partitions} to {ours.partitions}")
        if found.cluster != ours.cluster or other_topic(found.input_topic_id, ours.input_topic_id):
            raise StateError(
                f"{topics.changelog} holds the state of another input: {topics.hypotheses} was deleted and "
                f"made again, or copied from another cluster, so its offsets differ. To go on, {_START_AFRESH}."
            )
        return first[0]

    def check_changelog(self, partition: int, start: int, manifest_offset: int) -> None:
        if start > manifest_offset:
            raise self._emptied(partition)

    def check_input(self, partition: int, start: int, checkpoint: int) -> None:
        if start > checkpoint:
            raise StateError(
                f"input was removed before it was decided: {self.topics.hypotheses}, partition {partition}, now "
                f"starts at offset {start}, but only offsets below {checkpoint} were decided. Set retention.ms "
                f"and retention.bytes to -1; then restore the topic from a backup, or {_START_AFRESH}."
            )

    def lost_input(self, partition: int, evidence: str) -> Disagreement:
        return Disagreement(
            f"Kafka has lost input that was decided: {self.topics.hypotheses}, partition {partition}, {evidence}",
            f"; if it cannot help, restore all topics together, or {_START_AFRESH}",
        )

    def offset(self, topic: str, partition: int, which: str) -> int:
        """0 in a topic that was not found."""
        return self.cluster.offsets(topic, [partition], which)[partition] if topic in self.found else 0  # type: ignore[arg-type]

    def checkpoint(self, reader: Reader, partition: int) -> Checkpoint:
        return self.find_checkpoint(reader, partition)[0]

    def find_checkpoint(self, reader: Reader, partition: int) -> tuple[Checkpoint, int]:
        topic = self.topics.changelog
        start, end = (self.offset(topic, partition, which) for which in ("start", "committed"))
        return find_checkpoint(reader, topic, partition, start, end)

    def _emptied(self, partition: int) -> Disagreement:
        topic = self.topics.changelog
        return Disagreement(f"the changelog {topic} has been emptied, or has lost its start, in partition {partition}")


def _has_records(cluster: Cluster, topic: str, partitions: Iterable[int]) -> bool:
    return cluster.offsets(topic, partitions, "start") != cluster.offsets(topic, partitions, "end")


def _repartitioned(cause: str) -> StateError:
    return StateError(
        f"{cause}. A session would move to another partition and spend its budget twice. All of layerfdr's topics "
        f"need the same number of partitions, for good; to change it, {_START_AFRESH}."
    )
