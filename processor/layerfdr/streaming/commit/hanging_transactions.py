"""Hanging transactions. If Kafka loses a commit or abort marker, even a fence leaves that transaction open.

Readers wait behind such a transaction for ever, and the next commit on its partition would commit its records too.
"""

import logging
import time
from collections.abc import Iterable
from itertools import groupby

from layerfdr.errors import StateError
from layerfdr.streaming.commit.deployment import Deployment
from layerfdr.streaming.formats.outputs import forwarded_from
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.open_transactions import (
    OpenTransaction,
    TopicPartition,
    open_transactions,
    take_producer_id,
    write_marker,
)
from layerfdr.streaming.kafka.reader import Reader

log = logging.getLogger(__name__)

#: Long enough for a live transaction to end. A slower one only causes a needless check.
_LIVE_SECONDS = 0.3
_MARKER_SECONDS = 5.0


def held_up(cluster: Cluster, targets: Iterable[TopicPartition], seconds: float) -> dict[TopicPartition, int]:
    """The partitions in which a transaction stays open for that many seconds, each with its first offset."""

    def offsets(wanted: Iterable[TopicPartition], which: str) -> dict[TopicPartition, int]:
        return {
            (topic, partition): offset
            for topic, group in groupby(sorted(wanted), key=lambda target: target[0])
            for partition, offset in cluster.offsets(topic, [target[1] for target in group], which).items()  # type: ignore[arg-type]
        }

    ends, deadline = offsets(targets, "end"), time.monotonic() + seconds
    behind = ends
    while True:
        behind = {target: offset for target, offset in offsets(behind, "committed").items() if offset < ends[target]}
        if not behind or time.monotonic() > deadline:
            return behind
        time.sleep(0.05)


def origin_of(deployment: Deployment, transaction: OpenTransaction) -> tuple[int, int] | None:
    """The partition and offset that its first record was forwarded from. None if it is a sender's transaction."""
    topic, partition, _, start, _ = transaction
    with Reader(deployment.cluster.connection, committed=False) as reader:
        first = reader.first(topic, partition, start, start + 1)
    return first and forwarded_from(topic, first[3])


def end_hanging(deployment: Deployment, partition: int, targets: Iterable[TopicPartition]) -> bool:
    """After the fence, end what this partition's producer has left open. If True, the fence must be made again.

    Its outputs and state are aborted, since a replay can always append them again. A forwarded record cannot be
    taken back once its home has decided it, so that is committed if this checkpoint or its home's accounts for it.
    """
    cluster, topics = deployment.cluster, deployment.topics
    if not (found := held_up(cluster, targets, _LIVE_SECONDS)):
        return False
    connection, name = cluster.connection, f"{topics.prefix}-{partition}"
    producer = take_producer_id(connection, name)
    outcomes = {target: False for target in found if target[0] != topics.hypotheses}
    with Reader(connection) as reader:
        for each in open_transactions(connection, found.keys() - outcomes.keys()):
            if each.producer_id == producer[0] and (origin := origin_of(deployment, each)):
                passed = origin[1] < deployment.checkpoint(reader, partition).offset
                outcomes[each.topic, each.partition] = passed or _was_decided(deployment, reader, partition, each)
    for target, commit in outcomes.items():
        write_marker(connection, name, producer, target, commit)
        log.warning(
            "partition %d: %s, partition %d, had a hanging transaction at offset %d or later; wrote %s marker",
            partition, *target, found[target], "a commit" if commit else "an abort",
        )  # fmt: skip
    own = [target for target in outcomes if target[0] != topics.hypotheses]
    if left := held_up(cluster, own, _MARKER_SECONDS):
        raise StateError(only_kafka_can_abort(connection.bootstrap, left))
    return True


def _was_decided(deployment: Deployment, reader: Reader, source: int, forwards: OpenTransaction) -> bool:
    """Whether the home partition has decided these forwards.

    Its checkpoint also moves past aborted records, so the offset proves nothing. They count as decided if its last
    record came from `source`, or if the source's own changelog hangs too.
    """
    home = deployment.checkpoint(reader, forwards.partition)
    last = home.offset - 1 if home.tails is None else home.tails.input.offset if home.tails.input else -1
    if last < forwards.start_offset:
        return False
    origin = origin_of(deployment, forwards._replace(start_offset=last))
    if home.tails and origin and origin[0] == source:
        return True
    return bool(held_up(deployment.cluster, [(deployment.topics.changelog, source)], 0))


def only_kafka_can_abort(bootstrap: str, hanging: dict[TopicPartition, int]) -> str:
    (topic, partition), start = min(hanging.items())
    command = OpenTransaction(topic, partition, -1, start, -1).abort_command(bootstrap)
    return (
        f"{topic}, partition {partition}, has an open transaction of another producer at offset {start}, which hides "
        f"all that follows. If it is hanging, run `{command}`, and then `layerfdr repair`."
    )
