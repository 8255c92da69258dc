"""A publisher and a subscriber with the safe settings built in: idempotence, murmur2 and `read_committed`.

Both take their defaults from the `LAYERFDR_*` variables, and `properties` for TLS and SASL.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import msgspec
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from layerfdr.common.limits import as_name
from layerfdr.engine.decision import Decision, decode_decision
from layerfdr.engine.records import (
    Experiment,
    Hypothesis,
    OfExperiment,
    Result,
    experiment_from_keywords,
    hypothesis_from_keywords,
    look_from_arguments,
    parse,
    plan_from_arguments,
    retract_from_arguments,
)
from layerfdr.engine.session import Session
from layerfdr.engine.slips import Sent, slips_in, warn_of, without_progress
from layerfdr.engine.validation import check_for_any_session
from layerfdr.errors import Damaged, LayerFDRError
from layerfdr.stats.methods import DEFAULT_METHOD
from layerfdr.streaming.formats.outputs import home
from layerfdr.streaming.kafka.closing import close_consumer
from layerfdr.streaming.kafka.cluster import Cluster, Unavailable, failure
from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.connection_errors import Troubles
from layerfdr.streaming.kafka.group_start import GroupStart
from layerfdr.streaming.kafka.ordered_producer import OrderedProducer
from layerfdr.streaming.kafka.reader import DAMAGE
from layerfdr.streaming.kafka.topics import Topics

__all__ = ["Publisher", "Subscriber"]

log = logging.getLogger(__name__)

_PATIENCE = 60.0


class Publisher:
    """Sends records to `<prefix>.hypotheses`. It creates that if need be, but on several brokers needs `partitions`.

    A record that no session could accept raises `Refusal` at once, and a likely mistake gets a warning.
    Sending is asynchronous: only `flush`, or
    the end of a `with` block, says that the records have arrived. None arrives after one that has not. After a
    failure, send again all that no `flush` has confirmed: retries spend nothing.
    """

    def __init__(
        self,
        bootstrap: str | Cluster | None = None,
        prefix: str | None = None,
        *,
        properties: Mapping[str, str] | None = None,
        partitions: int | None = None,
        replication: int | None = None,
    ) -> None:
        cluster, topics = _cluster(bootstrap, properties), Topics(prefix)
        self._topic = topics.hypotheses
        if not cluster.describe(self._topic):
            topics.create_input(cluster, partitions, replication)
        self._connection = cluster.connection
        self._producer = OrderedProducer(self._connection, self._topic)
        #: The first record that no `flush` has confirmed.
        self._first: bytes | None = None
        self._sent = Sent()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        if kind is not KeyboardInterrupt:
            self.flush()

    def open(
        self,
        session: str,
        method: str = DEFAULT_METHOD,
        alpha: float = 0.05,
        layers: Sequence[str] = (),
        **settings: Any,
    ) -> None:
        """Fix a session's settings. The arguments are those of `Session`."""
        checked = Session(method, alpha, layers, name=session, **settings)
        self._send({"type": "open", "session": checked.name, **checked.settings.to_dict()})

    def send(
        self,
        session: str,
        id: str | int,
        p_value: float | None = None,
        groups: Mapping[str, str | int] | None = None,
        **fields: Any,
    ) -> None:
        """Send one hypothesis. The arguments after `session` are those of `Session.test`."""
        hypothesis = hypothesis_from_keywords(as_name(session, "session"), id, p_value, groups, fields)
        if hypothesis.unusable_groups:
            raise next(iter(hypothesis.unusable_groups.by_layer.values()))
        self._send(hypothesis)

    def experiment(
        self,
        session: str,
        name: str | int,
        results: Any = (),
        groups: Mapping[str, str | int] | None = None,
        *,
        progress: float | None = None,
        stopped: bool = False,
        always_valid: bool = False,
    ) -> None:
        """Send an experiment's start, or a look. The arguments after `session` are those of `Session.experiment`."""
        fields = {"groups": groups, "progress": progress, "stopped": stopped, "always_valid": always_valid}
        record = experiment_from_keywords(as_name(session, "session"), name, results, fields)
        holders: list[Experiment | Result] = [record, *record.results]
        for holder in holders:
            if holder.unusable_groups:
                if holder is record or not hasattr(results, "columns"):
                    raise next(iter(holder.unusable_groups.by_layer.values()))
                # A frame's other columns, of figures or dates, are no groups.
                holder.groups = {layer: group for layer, group in holder.groups.items() if group}
                holder.unusable_groups = None
        if progress is None:
            warn_of(without_progress(record))
        self._send(record, of_a_frame=hasattr(results, "columns"))

    def plan(
        self, session: str, name: str | int, variants: Any, metrics: Any, groups: Any = None, **fields: Any
    ) -> None:
        """Send an experiment's plan. The arguments after `session` are those of `Session.plan`."""
        self._send(plan_from_arguments(session, name, metrics, variants=variants, groups=groups, **fields))

    def look(self, session: str, name: str | int, results: Any = None, **fields: Any) -> None:
        """Send a look at a planned experiment. The arguments after `session` are those of `Session.look`."""
        self._send(look_from_arguments(session, name, results, **fields))

    def retract(self, session: str, name: str | int, reason: str, **fields: Any) -> None:
        """Withdraw a planned experiment. The arguments after `session` are those of `Session.retract`."""
        self._send(retract_from_arguments(session, name, reason=reason, **fields))

    def close_session(self, session: str) -> None:
        """End a session for good. Its running experiments are stopped first."""
        self._send({"type": "close", "session": session})

    def _send(self, record: object, of_a_frame: bool = False) -> None:
        if isinstance(record, Hypothesis | OfExperiment):
            check_for_any_session(record)  # before JSON turns a NaN into no evidence
        value = msgspec.json.encode(record)
        session = check_for_any_session(parsed := parse(value))
        slips = slips_in(parsed, self._sent.known(parsed))
        warn_of(slip for slip in slips if not (of_a_frame and slip.kind == "groups"))  # it may have any columns
        self.send_bytes(session, value)

    def send_bytes(self, session: str, value: bytes) -> None:
        """Send a record that is encoded already, unchecked. Waits while the send buffer is full."""
        self._producer.poll(0)  # first, since an earlier record may have failed meanwhile
        if self._producer.error and self._first in (None, value):  # it is all being sent again
            self._producer = OrderedProducer(self._connection, self._topic)
        producer, self._first = self._producer, self._first or value
        if not producer.produce(session, value):
            try:
                self._wait_until(lambda: producer.produce(session, value))
            except Unavailable as error:
                producer.give_up(error)  # this record is not in the queue, so none may follow it
                raise

    def flush(self) -> None:
        """Wait until Kafka has all that was sent. After a failure, send it all again: retries spend nothing."""
        try:
            self._wait_until(lambda: not len(self._producer))
        finally:
            self._first = None

    def _wait_until(self, done: Callable[[], bool]) -> None:
        """If Kafka stays silent the records stay in the queue, in order, and may yet arrive."""
        producer, heard = self._producer, time.monotonic()
        while not done():
            if producer.poll(0.05):
                heard = time.monotonic()
            producer.check()
            if time.monotonic() - heard > _PATIENCE:
                silence = f"cannot write to {self._topic}: Kafka has not answered for {_PATIENCE:g} s"
                raise Unavailable(producer.troubles.explain(silence))
        producer.check()


class Subscriber:
    """Reads committed decisions, each session's in order.

    It starts at the beginning, or with `from_start=False` at the end as it is now. A `group` does so only once, and
    then goes on where it stopped. There a decision counts as handled once the next one is asked for, so after a
    crash some may come again: `session` and `seq` identify a repeat. It never reads past a damaged batch.

    A group that Kafka has forgotten looks like a new one, so one that passes over decisions logs a warning.
    """

    def __init__(
        self,
        bootstrap: str | Cluster | None = None,
        prefix: str | None = None,
        *,
        properties: Mapping[str, str] | None = None,
        session: str | None = None,
        group: str | None = None,
        from_start: bool = True,
    ) -> None:
        cluster, topics = _cluster(bootstrap, properties), Topics(prefix)
        self._topic, self._group = topics.decisions, group
        self._key = session and session.encode()
        self._handed_out: Any = None
        self._damage: Damaged | None = None
        #: By partition, the last offset that was handled; and the same as it was when the group dropped this member.
        self._handled: dict[int, int] = {}
        self._handled_before_pause: dict[int, int] = {}
        count = topics.require(cluster, self._topic).partitions
        self._consumer = Consumer(
            cluster.connection.librdkafka(
                {
                    "group.id": group or "layerfdr-reader",
                    "isolation.level": "read_committed",
                    "auto.offset.reset": "earliest",  # where Kafka has lost the offset, "latest" would skip decisions
                    "enable.auto.commit": group is not None,
                    "enable.auto.offset.store": False,
                    "fetch.queue.backoff.ms": 10,
                    "check.crcs": True,
                    "error_cb": _warner(cluster.connection, self._topic),
                }
            )
        )
        if group and from_start:
            self._consumer.subscribe([self._topic])
        elif group:
            firsts, ends = (cluster.offsets(self._topic, range(count), which) for which in ("start", "committed"))
            start = GroupStart(group, self._topic, firsts, ends)
            try:
                start.choose(self._consumer)
            except LayerFDRError:
                self.close()
                raise
            self._consumer.subscribe(
                [self._topic], on_assign=lambda own, positions: own.assign(start.places(own, positions))
            )
        else:
            partitions = [home(session, count)] if session else range(count)
            starts = cluster.offsets(self._topic, partitions, "start" if from_start else "committed")
            self._consumer.assign([TopicPartition(self._topic, *position) for position in starts.items()])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Decision]:
        """For ever."""
        while True:
            if decision := self.poll():
                yield decision

    def poll(self, timeout: float = 1.0) -> Decision | None:
        """The next decision, or None if none comes within `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while not self._damage:
            self._mark_handled()
            if (message := self._consumer.poll(max(0, deadline - time.monotonic()))) is None:
                return None
            if message.error():
                self._on_error(message)
                continue
            self._handed_out = message
            if not self._is_repeat(message) and (not self._key or message.key() == self._key):
                return read_decision(message.value(), self._topic)
        raise self._damage.with_traceback(None)

    def close(self) -> None:
        close_consumer(self._consumer, in_group=self._group is not None)

    def _on_error(self, message: Any) -> None:
        error = message.error()
        if error.code() in DAMAGE:  # librdkafka would go on with the next batch
            self._damage = Damaged(self._topic, message.partition(), message.offset())
        elif error.code() == KafkaError._MAX_POLL_EXCEEDED:  # this poll joins the group again
            self._handled_before_pause = dict(self._handled)
        elif self._group or error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
            raise failure(error, f"read {self._topic}")

    def _is_repeat(self, message: Any) -> bool:
        """A member that was dropped cannot commit, so one that is always slow would get one decision for ever."""
        last = self._handled_before_pause.pop(message.partition(), -1)
        if message.offset() < last:
            self._handled_before_pause[message.partition()] = last
        return bool(message.offset() <= last)

    def _mark_handled(self) -> None:
        message, self._handed_out = self._handed_out, None
        if self._group and message is not None:
            self._handled[message.partition()] = message.offset()
            with suppress(KafkaException):  # the partition has moved to another member, who will read it again
                self._consumer.store_offsets(message)


def _warner(connection: Connection, topic: str) -> Callable[[KafkaError], None]:
    """A subscriber waits for Kafka in silence, but not while its login or a certificate is refused."""

    def warn(error: KafkaError) -> None:
        troubles = Troubles(connection)
        troubles.note(error)
        if refusal := troubles.refusal():
            log.warning("cannot read %s: %s", topic, refusal)

    return warn


def read_decision(value: bytes | None, topic: str) -> Decision:
    try:
        return decode_decision(value or b"")
    except ValueError as error:
        raise LayerFDRError(f"{topic} holds a record that is no decision ({error}); run `layerfdr audit`") from None


def _cluster(bootstrap: str | Cluster | None, properties: Mapping[str, str] | None) -> Cluster:
    return bootstrap if isinstance(bootstrap, Cluster) else Cluster(Connection(bootstrap, properties))
