"""One partition's transactional producer."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from layerfdr.errors import LayerFDRError
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import Checkpoint, Tail, Tails, tag_of
from layerfdr.streaming.formats.history import History, as_header
from layerfdr.streaming.formats.keys import CHECKPOINT
from layerfdr.streaming.formats.outputs import Copy, Outputs
from layerfdr.streaming.kafka.cluster import Unavailable, failure
from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.connection_errors import Troubles
from layerfdr.streaming.kafka.topics import Topics

log = logging.getLogger(__name__)

DEADLINE = 30.0
#: A repair writes the whole state in one transaction. It takes the longest of these timeouts that the brokers allow.
REPAIR_DEADLINES = (600.0, 300.0, 120.0, 60.0, DEADLINE)
#: A wait for the fence is logged after the first of these, and then as often as the second says.
_QUIET_SECONDS, _REPEAT_SECONDS = 5.0, 30.0
_QUEUED_BYTES = 8 * 2**20
#: From 0.2 s up, confluent-kafka's flush goes on calling back after a fatal error, which garbles or erases that error.
_FLUSH_SECONDS = 0.19
_NO_COORDINATOR = (
    "the cluster may have fewer brokers than its transaction.state.log.replication.factor or "
    "transaction.state.log.min.isr; `layerfdr check` tells"
)


class DeadlineTooLong(LayerFDRError):
    """The brokers allow no transaction to last that long."""


class Transactions:
    """Any failure ends this producer: the outcome is then unknown, and only the changelog can tell it."""

    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        partition: int,
        interrupt: Callable[[], None],
        deadline: float = DEADLINE,
    ) -> None:
        self.id = f"{topics.prefix}-{partition}"
        #: The last record that was read or sent, in each topic.
        self.tails = Tails()
        #: For the decisions, the dead letters and the changelog: all below this offset is committed or aborted.
        self.ends: dict[str, int] = {}
        #: For each input partition, the offsets of the records that were last forwarded to it.
        self.forwarded: dict[int, range] = {}
        self._connection, self._topics, self._partition = connection, topics, partition
        self._interrupt, self.deadline = interrupt, deadline
        self._troubles = Troubles(connection)
        self._producer: Any = None
        #: For the topics that have had no record from this owner yet: the header that the first one gets.
        self._declarations: dict[str, tuple[str, bytes]] = {}

    def declare(self, formats: History) -> None:
        """The next decision and the next dead letter carry this history, so that it outlives the changelog."""
        self._declarations = dict.fromkeys((self._topics.decisions, self._topics.dead_letters), as_header(formats))

    def fence(self) -> None:
        """Take the transactional id. Its last holder's open transaction ends, and it can write no more."""
        settings = {
            "transactional.id": self.id,
            "transaction.timeout.ms": int(self.deadline * 1000),
            "batch.size": 256 * 1024,
            "linger.ms": 20,  # a commit does not wait for it
            "retry.backoff.ms": 5,  # a transaction often starts before the last one's markers are out
            "retry.backoff.max.ms": 250,
            "socket.nagle.disable": True,
            "queue.buffering.max.messages": 0,  # a batch is bounded already
            "error_cb": self._troubles.note,
        }
        self._producer = Producer(self._connection.producer(settings))
        began = time.monotonic()
        wait = _QUIET_SECONDS
        while error := self._wait(self._producer.init_transactions, "take over the transactions", wait):
            seconds, wait = time.monotonic() - began, _REPEAT_SECONDS
            cause = self._troubles.cause() or f"no transaction coordinator answers ({error.str()}): {_NO_COORDINATOR}"
            log.warning("partition %d: no fence after %.0f s; the last cause: %s", self._partition, seconds, cause)
        for topic in self._topics.all:
            with suppress(KafkaException):  # only spares the first batch a wait for the leaders
                self._producer.list_topics(topic, timeout=1)

    def send(self, outputs: Outputs, state: Iterable[tuple[bytes, bytes | None]]) -> None:
        """Open a transaction, and put a batch's outputs and changelog records in it."""
        topics, partition, produce = self._topics, self._partition, self._producer.produce
        #: For each topic: how many records it gets, and the report on the last of them.
        self._counts: dict[str, int] = {}
        self._reports: dict[str, Any] = {}
        self._forwarding: dict[int, range] = {}
        try:
            self._producer.begin_transaction()
            # The changelog goes first, so that all the topics join the transaction in one request.
            topic, count, size = topics.changelog, 0, 0
            for key, value in state:
                produce(topic, value, key, partition)
                count += 1
                if value and (size := size + len(value)) > _QUEUED_BYTES:
                    size = 0
                    self._flush()
            self._counts[topic] = count + 1  # with the checkpoint
            if decisions := outputs.decisions:
                topic = topics.decisions
                headers = self._declaration(topic)
                if len(decisions) > 1:
                    produce(topic, decisions[0][1], decisions[0][0], partition, headers=headers)
                    headers = []
                for key, value in decisions[1:-1]:
                    produce(topic, value, key, partition)
                key, value = decisions[-1]
                produce(topic, value, key, partition, self._note, headers=headers)
                self.tails.decision = self._tail(topic, len(decisions), tag_of(value))
            if letters := [letter for letter, _ in outputs.dead_letters]:
                for letter in letters:
                    declaring = letter._replace(headers=[*letter.headers, *self._declaration(topics.dead_letters)])
                    self._send_copy(topics.dead_letters, declaring, self._note)
                self.tails.dead_letter = self._tail(topics.dead_letters, len(letters), letters[-1].offset)
            if outputs.forwards:
                self._forward(outputs.forwards)
        except KafkaException as error:
            raise self._failure(error.args[0], "write") from None

    def _declaration(self, topic: str) -> list[tuple[str, bytes]]:
        return [self._declarations.pop(topic)] if topic in self._declarations else []

    def _note(self, error: KafkaError | None, message: Any) -> None:
        self._reports[message.topic()] = message

    def _tail(self, topic: str, count: int, tag: int) -> Tail:
        self._counts[topic] = count
        return Tail(self.ends[topic] + count - 1, tag)

    def _send_copy(self, topic: str, copy: Copy, on_delivery: Callable[[Any, Any], None] | None) -> None:
        self._producer.produce(topic, copy.value, copy.key, copy.partition, on_delivery, headers=list(copy.headers))

    def _forward(self, forwards: list[Copy]) -> None:
        """Others write to the input too, so these offsets cannot be foreseen, and are waited for."""
        firsts = {forward.partition: forward.offset for forward in reversed(forwards)}
        lasts = {forward.partition: forward.offset for forward in forwards}
        reports: list[Any] = []
        for forward in forwards:
            at_an_end = forward.offset in (firsts[forward.partition], lasts[forward.partition])
            note = (lambda _, message: reports.append(message)) if at_an_end else None
            self._send_copy(self._topics.hypotheses, forward, note)
        self._flush()
        for report in reports:
            offset, to = self._offset_in(report), report.partition()
            self._forwarding[to] = range(self._forwarding[to].start if to in self._forwarding else offset, offset + 1)
            self.tails.forwards[to] = Tail(offset, lasts[to])

    def commit(self, checkpoint: Checkpoint) -> int:
        """Returns the changelog offset after the transaction's last record, which is the checkpoint.

        A record that lands at a lower offset than expected shows that its topic has lost records or a marker. This
        raises then, since a commit would leave a hole there, or would commit records that had been aborted.
        """
        topic = self._topics.changelog
        try:
            self._producer.produce(topic, changelog.encode(checkpoint), CHECKPOINT, self._partition, self._note)
            self._flush()
        except KafkaException as error:
            raise self._failure(error.args[0], "write") from None
        ends = {}
        for name, count in self._counts.items():
            last = self._offset_in(self._reports[name])
            if last < (due := self.ends[name] + count - 1):
                raise Unavailable(f"{name} has become shorter: a record landed at offset {last}, not at {due}")
            ends[name] = last + 2  # with the marker
        if refusal := self._wait(self._producer.commit_transaction, "commit", self.deadline):
            raise self._failure(refusal, "commit")
        self.ends, self.forwarded = self.ends | ends, self.forwarded | self._forwarding  # other threads read these
        return ends[topic] - 1

    def close(self) -> None:
        """Abort what is open if Kafka answers at once. If not, the next owner or the timeout aborts it."""
        if self._producer is not None:
            with suppress(KafkaException):
                self._producer.abort_transaction(1)
            with suppress(KafkaException):
                self._producer.purge(blocking=False)
            self._producer = None

    def _offset_in(self, report: Any) -> int:
        if report.error() is not None:  # the transaction's own error names the cause, where this may be an effect
            refusal = self._wait(self._producer.commit_transaction, "write", 0)
            raise self._failure(refusal or report.error(), "write")
        if report.offset() is None or report.offset() < 0:
            raise Unavailable(f"Kafka did not say where it put a record of {report.topic()}")
        return int(report.offset())

    def _flush(self) -> None:
        deadline = time.monotonic() + self.deadline
        while self._producer.flush(_FLUSH_SECONDS):
            if time.monotonic() > deadline:
                raise Unavailable(self._troubles.explain(f"cannot write as {self.id}: Kafka does not answer"))
            self._interrupt()

    def _wait(self, call: Callable[[float], object], doing: str, seconds: float) -> KafkaError | None:
        """Returns the last error if the time runs out."""
        deadline = time.monotonic() + seconds
        while True:
            try:
                call(1.0)
                return None
            except KafkaException as exception:
                error: KafkaError = exception.args[0]
            if not error.retriable():
                raise self._failure(error, doing)
            with suppress(KafkaException):  # a fatal error, which the next call raises too
                self._producer.poll(0)
            if time.monotonic() > deadline:
                return error
            self._interrupt()

    def _failure(self, error: KafkaError, doing: str) -> LayerFDRError:
        if error.code() == KafkaError._FENCED or "fenced" in error.str().lower():
            return Unavailable("this worker was fenced: the partition has had another owner")
        if error.code() == KafkaError.MSG_SIZE_TOO_LARGE:
            return LayerFDRError(f"{error.str()}. Set max.message.bytes to 1000000 or more on layerfdr's topics.")
        if error.code() == KafkaError.INVALID_TRANSACTION_TIMEOUT:
            return DeadlineTooLong(f"set the brokers' transaction.max.timeout.ms to {self.deadline * 1000:.0f} or more")
        found = failure(error, f"{doing} as {self.id}")
        return Unavailable(self._troubles.explain(str(found))) if isinstance(found, Unavailable) else found
