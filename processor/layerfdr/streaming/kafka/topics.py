"""The topics of one prefix: their names, their creation, and the settings that would endanger them."""

import logging
import os
import re
from collections.abc import Iterator, Mapping

from layerfdr.errors import LayerFDRError, shown
from layerfdr.streaming.kafka.cluster import Cluster, Denied, TopicInfo

log = logging.getLogger(__name__)

DEFAULT_PARTITIONS = 4
_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
#: The cleaner never touches the newest segment, so small segments keep recovery short.
_COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(64 * 2**20)}


class Topics:
    def __init__(self, prefix: str | None = None) -> None:
        self.prefix = prefix = prefix or os.environ.get("LAYERFDR_PREFIX") or "layerfdr"
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", prefix):
            raise LayerFDRError(
                f"the prefix {shown(prefix)} cannot name a topic: use up to 200 letters, digits, '.', '_' or '-'"
            )
        self.hypotheses = f"{prefix}.hypotheses"
        self.decisions = f"{prefix}.decisions"
        self.dead_letters = f"{prefix}.dead-letters"
        self.changelog = f"{prefix}-state-changelog"
        self.all = (self.hypotheses, self.decisions, self.dead_letters, self.changelog)
        #: Those that only a partition's owner writes to.
        self.written = self.all[1:]

    def create(self, cluster: Cluster, topic: str, partitions: int | None, replication: int | None) -> TopicInfo:
        return cluster.create(topic, partitions or DEFAULT_PARTITIONS, replication, self.new_config(topic))

    def new_config(self, topic: str) -> Mapping[str, str]:
        return _COMPACTED if topic == self.changelog else _FOR_EVER

    def create_input(self, cluster: Cluster, partitions: int | None, replication: int | None) -> None:
        """For a sender that comes before any worker, and so fixes the partition count of all four topics."""
        partitions = partitions or _count_from("LAYERFDR_PARTITIONS")
        replication = replication or _count_from("LAYERFDR_REPLICATION")
        shared = len(cluster.brokers()) > 1
        if shared and not partitions:
            if cluster.expect(self.hypotheses, seconds=1):
                return
            raise LayerFDRError(
                f"topic {self.hypotheses} does not exist at {cluster.connection.bootstrap}, and its partition count "
                "could never change. Check the prefix, start a worker first, or choose the count with --partitions, "
                "partitions= or LAYERFDR_PARTITIONS."
            )
        count = self.create(cluster, self.hypotheses, partitions, replication).partitions
        made = f"Created topic {self.hypotheses} with {count} partitions, a count that can never change"
        if not partitions:
            log.warning("%s; for another, set --partitions or partitions= under a new prefix.", made)
        elif shared and not replication:
            log.warning("%s, and the brokers' default replication; `layerfdr check` tells if that is safe.", made)
        else:
            log.info("%s.", made)

    def require(self, cluster: Cluster, topic: str) -> TopicInfo:
        if info := cluster.expect(topic, seconds=1).get(topic):
            return info
        raise LayerFDRError(
            f"topic {topic} does not exist at {cluster.connection.bootstrap}. "
            "Check --prefix, or start a worker, which creates it."
        )

    def dangers(self, cluster: Cluster) -> Iterator[str]:
        """A warning for each setting that would destroy the audit trail or the state."""
        for topic in self.all:
            try:
                config = cluster.config(topic)
            except Denied as error:
                yield f"the retention of {topic} was not checked: {error}"
                continue
            for danger, remedy in self.dangers_in(topic, config):
                yield f"{topic} has {danger}; {remedy}"

    def dangers_in(self, topic: str, config: Mapping[str, str]) -> Iterator[tuple[str, str]]:
        """Each with its remedy. A managed service may not tell every setting."""
        at_risk = "the state" if topic == self.changelog else "the audit trail"
        policy = config.get("cleanup.policy") or "delete"
        if "compact" in policy and topic != self.changelog:
            yield f"cleanup.policy={policy}: compaction will destroy {at_risk}", "set it to delete"
        for name in ("retention.ms", "retention.bytes"):
            if "delete" in policy and int(config.get(name) or -1) >= 0:
                yield f"{name}={config[name]}: retention will destroy {at_risk}", "set it to -1"
        if int(config.get("max.message.bytes") or 1_000_000) < 1_000_000:
            yield "max.message.bytes below 1000000: a large record will stop the worker", "raise it"


def _count_from(variable: str) -> int | None:
    if text := os.environ.get(variable, "").strip():
        if not re.fullmatch(r"[1-9][0-9]{0,3}|10000", text):
            raise LayerFDRError(f"{variable} must be a whole number from 1 to 10000, not {shown(text)}")
        return int(text)
    return None
