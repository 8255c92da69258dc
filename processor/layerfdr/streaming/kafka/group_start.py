"""Where a consumer group begins that was told to start at the end."""

import logging
import time
from collections.abc import Callable, Mapping
from functools import partial

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from layerfdr.streaming.kafka.cluster import failure

log = logging.getLogger("layerfdr.client")

_PATIENCE = 60.0
_NO_COORDINATOR = (
    KafkaError.NOT_COORDINATOR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
)
_NO_MEMBER = (KafkaError.UNKNOWN_MEMBER_ID, KafkaError.ILLEGAL_GENERATION, KafkaError.REBALANCE_IN_PROGRESS)


class GroupStart:
    """`firsts` and `ends` are each partition's offsets when the subscriber was made."""

    def __init__(self, group: str, topic: str, firsts: Mapping[int, int], ends: Mapping[int, int]) -> None:
        self._group, self._topic, self._firsts, self._ends = group, topic, firsts, ends
        #: For a partition in which the group has no offset.
        self._starts = ends

    def choose(self, consumer: Consumer) -> None:
        """Kafka drops the offsets of an idle group, and keeps no trace of it once they have all gone."""
        everywhere = [TopicPartition(self._topic, partition) for partition in self._ends]
        found = self._patiently(partial(consumer.committed, everywhere, _PATIENCE))
        lacking = [place.partition for place in found if place.offset < 0]
        if len(lacking) < len(found):  # so it has read before, and what it has missed cannot be told
            self._starts = self._firsts
        elif passed := sum(self._ends[partition] - self._firsts[partition] for partition in lacking):
            log.warning(
                "the group %r has no place in %s, so it starts at the end, and passes over %d offsets. If it has read "
                "before, Kafka has forgotten it (offsets.retention.minutes), and the decisions since then are skipped: "
                "read them with from_start=True under a new group, and pass over each session's known seq",
                self._group, self._topic, passed,
            )  # fmt: skip
        if lacking:
            self.places(consumer, everywhere)

    def places(self, consumer: Consumer, partitions: list[TopicPartition]) -> list[TopicPartition]:
        """The offsets to read from. Those that the group lacks are committed, or a restart would begin later."""

        def ask() -> list[TopicPartition]:
            found = consumer.committed(partitions, _PATIENCE)
            if new := [place for place in found if place.offset < 0]:
                for place in new:
                    place.offset = self._starts.get(place.partition, 0)
                _commit(consumer, new)
            return found

        return self._patiently(ask) if partitions else []

    def _patiently(self, ask: Callable[[], list[TopicPartition]]) -> list[TopicPartition]:
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                return ask()
            except KafkaException as error:
                if error.args[0].code() not in _NO_COORDINATOR or time.monotonic() > deadline:
                    raise failure(error.args[0], f"note where the group starts in {self._topic}") from None
                time.sleep(0.1)


def _commit(consumer: Consumer, positions: list[TopicPartition]) -> None:
    try:
        consumer.commit(offsets=positions, asynchronous=False)
    except KafkaException as error:
        if error.args[0].code() not in _NO_MEMBER:  # a group that is at work takes it once the partition is ours
            raise
