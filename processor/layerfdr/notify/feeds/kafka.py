"""The decisions topic. The place is a consumer group's offsets, which are committed only after delivery."""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from layerfdr.client import read_decision
from layerfdr.errors import Damaged, LayerFDRError
from layerfdr.notify.feeds.base import BATCH, Entry, Feed, Place
from layerfdr.streaming.kafka.closing import close_consumer
from layerfdr.streaming.kafka.cluster import TIMEOUT, Cluster, Denied, failure
from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.connection_errors import Troubles
from layerfdr.streaming.kafka.reader import DAMAGE
from layerfdr.streaming.kafka.topics import Topics

log = logging.getLogger(__name__)

#: So long does a member that was killed stay in its group.
_SESSION_SECONDS = 10
#: An offset's metadata is the place's user, and then this if the place started with the first decision.
_WHOLE = " whole"
_SETTINGS = {
    "isolation.level": "read_committed",
    "check.crcs": True,
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,  # the only way to get past the marker that ends a transaction
    "auto.offset.reset": "earliest",
    "session.timeout.ms": 1000 * _SESSION_SECONDS,
    "max.poll.interval.ms": 86_400_000,  # there is no poll while a destination is down
    "queued.max.messages.kbytes": 8192,
    "fetch.queue.backoff.ms": 10,
}


def kafka_feeds(cluster: Cluster, topics: Topics, all_is_new: bool = False) -> Callable[[Place], Feed]:
    """A new place starts where the topic ends now, however long its feed takes to open."""
    partitions = range(topics.require(cluster, topics.decisions).partitions)
    firsts, ends = (cluster.offsets(topics.decisions, partitions, which) for which in ("start", "committed"))
    return partial(_KafkaFeed, cluster, topics, firsts, firsts if all_is_new else ends)


class _KafkaFeed:
    def __init__(
        self, cluster: Cluster, topics: Topics, firsts: Mapping[int, int], ends: Mapping[int, int], place: Place
    ) -> None:
        self._cluster, self._topic, self._place = cluster, topics.decisions, place
        self._group = f"{topics.prefix}-{place.name}"
        self.where = f"the consumer group {self._group}"
        self._firsts, self._ends = firsts, ends
        #: For the partitions that are ours: the next offset to deliver, and the metadata that goes with it.
        self._offsets: dict[int, int] | None = None
        self._metadata: dict[int, str] = {}
        self._uncommitted: set[int] = set()
        self._failure: LayerFDRError | None = None
        settings = cluster.connection.librdkafka()
        client = f"{settings['client.id']}-{place.user}"
        own = {"group.id": self._group, "client.id": client, "error_cb": _warner(cluster.connection)}
        self._consumer = Consumer(settings | _SETTINGS | own)
        try:
            self._starts = self._choose_starts(self._committed(list(ends)))
            self._check_members(AdminClient(settings))
        except BaseException:
            self.close()
            raise
        self._consumer.subscribe([self._topic], on_assign=self._assigned, on_revoke=self._revoked)

    def _committed(self, partitions: Sequence[int]) -> list[TopicPartition]:
        asked, deadline = [TopicPartition(self._topic, each) for each in partitions], time.monotonic() + 6 * TIMEOUT
        while asked:
            try:
                return self._consumer.committed(asked, TIMEOUT)
            except KafkaException as error:  # the group's coordinator may still be starting
                problem = failure(error.args[0], f"read the offsets of {self.where}")
                if isinstance(problem, Denied) or time.monotonic() > deadline:
                    raise problem from None
                time.sleep(0.2)
        return []

    def _choose_starts(self, committed: list[TopicPartition]) -> Mapping[int, int]:
        """For the partitions in which the group has no offset."""
        known = [each for each in committed if each.offset >= 0]
        if any(each.metadata and each.metadata.removesuffix(_WHOLE) != self._place.user for each in known):
            log.warning(
                "%s was last used for another URL, and this one goes on from there. If both URLs are to get "
                "everything, give each its own --name",
                self.where,
            )
        if any(each.offset < self._firsts[each.partition] for each in known):
            log.warning("retention has removed decisions from %s before %s got them", self._topic, self.where)
        if known or self._place.from_start:
            return self._firsts
        if self._ends != self._firsts:
            log.warning(
                "%s is new, or has been idle for so long that Kafka has forgotten it, so it passes over the decisions "
                "so far; --from-start delivers them",
                self.where,
            )
        return self._ends

    def _check_members(self, admin: AdminClient) -> None:
        """Members share the partitions, so two with different URLs would each get only some of the decisions."""
        deadline = time.monotonic() + _SESSION_SECONDS + 2
        with suppress(KafkaException):
            while True:
                group = admin.describe_consumer_groups([self._group], request_timeout=TIMEOUT)[self._group].result()
                if all(member.client_id.endswith(self._place.user) for member in group.members):
                    return
                if time.monotonic() > deadline:
                    raise LayerFDRError(
                        f"a notify with another URL is using {self.where}; give this one its own --name"
                    )
                time.sleep(0.5)

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        offsets = {}
        for each in self._committed([each.partition for each in partitions]):
            offset, first = each.offset, self._firsts.get(each.partition, 0)
            whole = (each.metadata or "").endswith(_WHOLE) and not self._place.afresh
            if offset < 0 or (self._place.from_start and not whole):
                offset = first if self._place.from_start else self._starts.get(each.partition, 0)
                whole = offset == first
            offsets[each.partition], self._metadata[each.partition] = offset, self._place.user + _WHOLE * whole
        self._offsets, self._uncommitted = offsets, set(offsets)
        self._place = self._place._replace(afresh=False)
        consumer.assign([TopicPartition(self._topic, *position) for position in offsets.items()])

    def _revoked(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._commit()
        self._offsets, self._uncommitted = None, set()

    @property
    def has_place(self) -> bool:
        return self._offsets is not None and not self._uncommitted

    @property
    def is_caught_up(self) -> bool:
        return self.has_place and not self._behind(self._ends)

    def read(self) -> list[Entry]:
        """What comes before a damaged batch, or a record that is no decision, is delivered first."""
        if self._failure:
            raise self._failure
        first = self._consumer.poll(0.2)
        messages = [] if first is None else [first, *self._consumer.consume(BATCH - 1, 0)]
        self._commit()
        entries: list[Entry] = []
        try:
            entries.extend(entry for message in messages if (entry := self._entry(message)))
        except LayerFDRError as error:
            self._failure = error
        return entries

    def _entry(self, message: Any) -> Entry | None:
        error, partition, offset = message.error(), message.partition(), message.offset()
        if error is None:
            return Entry(read_decision(message.value(), self._topic), (partition, offset + 1))
        if error.code() == KafkaError._PARTITION_EOF:
            return Entry(None, (partition, offset))
        if error.code() in DAMAGE:
            raise Damaged(self._topic, partition, offset)
        if error.code() == KafkaError._MAX_POLL_EXCEEDED:  # the next poll joins the group again
            return None
        raise failure(error, f"read {self._topic} as {self.where}")

    def done(self, entries: Sequence[Entry]) -> None:
        offsets = self._offsets or {}
        for partition, offset in dict(entry.after for entry in entries).items():
            if offsets.get(partition, offset) != offset:  # one that is no longer ours is read again by its new owner
                offsets[partition] = offset
                self._uncommitted.add(partition)
        self._commit()

    def _commit(self) -> None:
        """One that fails is tried again with the next. At worst, a decision is delivered twice."""
        if not (self._offsets and self._uncommitted):
            return
        offsets = [TopicPartition(self._topic, n, self._offsets[n], self._metadata[n]) for n in self._uncommitted]
        try:
            kept = self._consumer.commit(offsets=offsets, asynchronous=False)
            self._uncommitted -= {each.partition for each in kept if each.error is None}
        except KafkaException as error:
            if isinstance(problem := failure(error.args[0], f"commit the offsets of {self.where}"), Denied):
                raise problem from None
            log.debug("%s", problem)

    def lag(self) -> int:
        return self._behind(self._cluster.offsets(self._topic, list(self._ends), "committed"))

    def _behind(self, ends: Mapping[int, int]) -> int:
        return sum(max(0, ends.get(partition, 0) - offset) for partition, offset in dict(self._offsets or {}).items())

    def close(self) -> None:
        close_consumer(self._consumer, in_group=True)


def _warner(connection: Connection) -> Callable[[KafkaError], None]:
    """librdkafka waits for Kafka in silence. This says so, at most once a minute."""
    troubles, warned = Troubles(connection), -math.inf

    def warn(error: KafkaError) -> None:
        nonlocal warned
        troubles.note(error)
        if (error.code() == KafkaError._ALL_BROKERS_DOWN or troubles.refusal()) and time.monotonic() > warned + 60:
            warned = time.monotonic()
            log.warning("%s", troubles.explain(f"cannot reach Kafka at {connection.bootstrap}, and will keep trying"))

    return warn
