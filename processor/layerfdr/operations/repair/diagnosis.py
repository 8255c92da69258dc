"""Which partitions need a repair, and whether one can make the audit pass."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

from layerfdr.errors import Disagreement, LayerFDRError
from layerfdr.operations.audit import Report
from layerfdr.operations.audit.replay import Audit
from layerfdr.streaming.commit.deployment import Deployment
from layerfdr.streaming.commit.hanging_transactions import end_hanging, held_up, only_kafka_can_abort, origin_of
from layerfdr.streaming.commit.takeover import recover
from layerfdr.streaming.commit.transactions import Transactions
from layerfdr.streaming.commit.verification import verify
from layerfdr.streaming.kafka.cluster import Unavailable
from layerfdr.streaming.kafka.open_transactions import open_transactions
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.streaming.store.replay import scratch_store

#: A lane's transaction lasts some milliseconds. One that stays open this long is taken to hang.
_OPEN_SECONDS = 2.0


class BeyondRepair(LayerFDRError):
    def __init__(self, report: Report) -> None:
        super().__init__("appending cannot make the audit pass")
        self.report = report


@dataclass
class Diagnosis:
    #: For each partition that needs a repair, why.
    causes: dict[int, str] = field(default_factory=dict)
    #: The partitions whose forwards hang on the input. They hide what follows, so nothing else was looked at.
    hanging_forwards: list[int] = field(default_factory=list)


def diagnose(deployment: Deployment, dry_run: bool, progress: Callable[[int, int], object]) -> Diagnosis:
    """It only reads, except that it writes the lost marker of hanging forwards, as any worker would."""
    cluster, topics = deployment.cluster, deployment.topics
    if (hanging := _hanging_forwards(deployment)) and dry_run:
        return Diagnosis(hanging_forwards=hanging)
    for partition in hanging:
        with closing(Transactions(cluster.connection, topics, partition, lambda: None)) as transactions:
            transactions.fence()
            end_hanging(deployment, partition, deployment.inputs)
    if blocked := held_up(cluster, deployment.inputs, 5 * _OPEN_SECONDS):
        raise LayerFDRError(only_kafka_can_abort(cluster.connection.bootstrap, blocked))

    with closing(Audit(cluster, topics)) as audit:
        report = audit.run(progress)
    if report.cannot_tell or not all(finding.repairable for finding in report.findings):
        report.findings = [finding for finding in report.findings if not finding.repairable]
        raise BeyondRepair(report)
    diagnosis = Diagnosis()
    for finding in report.findings:
        diagnosis.causes[finding.partition] = f"{finding.record}s are missing"
    with Reader(cluster.connection, hops=True) as reader:
        for partition in range(deployment.partitions):
            if cause := _trouble(deployment, reader, partition):
                diagnosis.causes[partition] = cause
    return diagnosis


def _hanging_forwards(deployment: Deployment) -> list[int]:
    cluster = deployment.cluster
    found = open_transactions(cluster.connection, held_up(cluster, deployment.inputs, _OPEN_SECONDS))
    origins = {origin[0] for each in found if (origin := origin_of(deployment, each))}
    return sorted(origins.intersection(range(deployment.partitions)))


def _trouble(deployment: Deployment, reader: Reader, partition: int) -> str | None:
    """Whatever would stop a worker that took the partition with an empty disk."""
    topics = deployment.topics
    if missing := [topic for topic in topics.written if topic not in deployment.found]:
        return f"{missing[0]} is missing"
    for (topic, _), offset in held_up(
        deployment.cluster, [(t, partition) for t in topics.written], _OPEN_SECONDS
    ).items():
        return f"{topic} has a hanging transaction at offset {offset}"
    try:
        checkpoint, end = deployment.find_checkpoint(reader, partition)
        deployment.find_manifest(reader, partition, checkpoint.base)
        if checkpoint.repair:
            return "an earlier repair did not finish"
        with scratch_store() as store:
            for _ in recover(deployment, reader, partition, store, checkpoint, end):
                pass
            try:
                verify(deployment, reader, partition, checkpoint, store.sessions())
            except (Disagreement, Unavailable):
                time.sleep(_OPEN_SECONDS / 2)
                if deployment.find_checkpoint(reader, partition)[1] == end:
                    raise
                # Otherwise a lane is at work, and has verified the topics itself.
    except Disagreement as error:
        return error.cause
    return None
