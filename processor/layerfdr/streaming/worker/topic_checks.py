"""One round of checks on the topics of the running lanes. It asks for offsets, and reads no record."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress

from layerfdr.errors import LayerFDRError
from layerfdr.streaming.commit.deployment import Deployment
from layerfdr.streaming.kafka.open_transactions import open_transactions
from layerfdr.streaming.worker.lane import Lane

log = logging.getLogger(__name__)

_REPEAT_AFTER = 60.0


class TopicChecks:
    """Commit markers take a moment to arrive, so each round checks what the lanes had written by the last one."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment, self._topics = deployment, deployment.topics
        #: By partition: how many input offsets lie behind an open transaction.
        self.blocked: dict[int, float] = {}
        self._written: dict[Lane, dict[str, int]] = {}
        self._losses: set[tuple[Lane, str]] = set()
        #: By the partition and the offset of an open transaction: when to warn of it.
        self._warn_at: dict[tuple[int, int], float] = {}

    def run(self, lanes: list[Lane]) -> None:
        deployment, topics = self._deployment, self._topics
        offsets, everywhere = deployment.cluster.offsets, range(deployment.partitions)
        # What the lanes have done is noted first, so that Kafka's later answers must cover it.
        held = {lane: holding for lane in lanes if (holding := lane.holding)}
        done = {lane: (lane.checkpoint or 0, h.transactions.ends, h.transactions.forwarded) for lane, h in held.items()}
        ours = [lane.partition for lane in held]
        deployment.check_topics()
        ends, stable = (offsets(topics.hypotheses, everywhere, which) for which in ("end", "committed"))
        self.blocked = {lane.partition: max(0, ends[lane.partition] - stable[lane.partition]) for lane in lanes}
        self._warn_of_blocks(stable)

        starts = offsets(topics.changelog, ours, "start")
        reached = {topic: offsets(topic, ours, "committed") for topic in topics.written} | {topics.hypotheses: stable}
        losses = set()
        for lane, (checkpoint, _, forwarded) in done.items():
            deployment.check_changelog(lane.partition, starts[lane.partition], held[lane].manifest_offset)
            for topic, end in (self._written.get(lane, {}) | {topics.hypotheses: checkpoint}).items():
                if (found := reached[topic][lane.partition]) < end:
                    lane.restart(f"{topic} is committed only up to offset {found}, less than it was")
            losses |= {(lane, loss) for loss in self._lost_forwards(forwarded, stable, ends)}
        for lane, loss in losses & self._losses:
            lane.restart(loss)
        self._losses, self._written = losses, {lane: written for lane, (_, written, _) in done.items()}

    def _lost_forwards(
        self, forwarded: dict[int, range], stable: dict[int, int], ends: dict[int, int]
    ) -> Iterator[str]:
        for to, offsets in forwarded.items():
            if stable[to] == offsets.start or ends[to] < offsets.stop:
                yield f"what it forwarded to partition {to}, at offset {offsets.start}, is no longer committed"

    def _warn_of_blocks(self, stable: dict[int, int]) -> None:
        before, now = self._warn_at, time.monotonic()
        self._warn_at = {(n, stable[n]): before.get((n, stable[n]), now) for n, count in self.blocked.items() if count}
        for (partition, offset), due in self._warn_at.items():
            if due < now:
                self._warn_at[partition, offset] = now + _REPEAT_AFTER
                log.warning(
                    "partition %d is blocked: %d offsets of %s wait behind a transaction open since offset %d%s",
                    partition, self.blocked[partition], self._topics.hypotheses, offset, self._holder(partition),
                )  # fmt: skip

    def _holder(self, partition: int) -> str:
        connection = self._deployment.cluster.connection
        with suppress(LayerFDRError):
            for found in open_transactions(connection, [(self._topics.hypotheses, partition)]):
                return (
                    f". Producer id {found.producer_id} holds it. Kafka aborts it at that producer's "
                    f"transaction.timeout.ms; if it outlives that, run `{found.abort_command(connection.bootstrap)}`"
                )
        return ""
