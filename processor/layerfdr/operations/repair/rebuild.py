"""Repairing one partition: hold it against the workers, replay, append what is missing, and write the state anew.

Every transaction but the last ends with the old checkpoint, with `checkpoint.repair` set. A worker that sees it waits,
since taking the partition would abort the repair. The last transaction holds the whole new state. An interrupted
repair does no harm: it leaves only missing records, which the next repair appends.
"""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass

from layerfdr.common.scratch_database import scratch_database
from layerfdr.engine.versions import FORMAT
from layerfdr.errors import Disagreement, LayerFDRError
from layerfdr.streaming.commit.deployment import Deployment
from layerfdr.streaming.commit.hanging_transactions import held_up, only_kafka_can_abort
from layerfdr.streaming.commit.past_formats import past_formats
from layerfdr.streaming.commit.takeover import take_over
from layerfdr.streaming.commit.transactions import REPAIR_DEADLINES, DeadlineTooLong, Transactions
from layerfdr.streaming.commit.written import Written, position_in
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import Checkpoint, Tail, new_term, tag_of
from layerfdr.streaming.formats.history import History
from layerfdr.streaming.formats.keys import MANIFEST, OF_THE_PARTITION
from layerfdr.streaming.formats.outputs import Outputs, Partition
from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.kafka.cluster import Unavailable
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.streaming.store.replay import replay, scratch_store

_HEARTBEAT_SECONDS = 2.0
_BLOCKED_SECONDS = 40.0
_ATTEMPTS = 20
_SCHEMA = "PRAGMA journal_mode = OFF; CREATE TABLE state (key BLOB UNIQUE, value)"


@dataclass
class AppendedCounts:
    decisions: int = 0
    dead_letters: int = 0
    forwards: int = 0


def rebuild(
    deployment: Deployment, partition: int, dry_run: bool, progress: Callable[[int, int], object]
) -> AppendedCounts:
    """A worker that had not yet seen `checkpoint.repair` may fence the repair once, so it tries again."""
    connection, appended = deployment.cluster.connection, AppendedCounts()
    seconds, *shorter = REPAIR_DEADLINES
    for attempt in range(1, _ATTEMPTS + 1):
        transactions = Transactions(connection, deployment.topics, partition, lambda: None, seconds)
        try:
            with closing(transactions), Reader(connection) as reader, closing(scratch_database(_SCHEMA)) as state:
                job = _Rebuild(deployment, partition, reader, state, None if dry_run else transactions)
                job.run(appended, progress)
            break
        except DeadlineTooLong:
            if not shorter or attempt == _ATTEMPTS:
                raise
            seconds = shorter.pop(0)
        except Unavailable:
            if dry_run or attempt == _ATTEMPTS:
                raise
    return appended


class _Rebuild:
    def __init__(
        self,
        deployment: Deployment,
        partition: int,
        reader: Reader,
        state: sqlite3.Connection,
        transactions: Transactions | None,
    ) -> None:
        """With no `transactions` it only counts. `state` is for the new changelog, compacted as Kafka would."""
        self._deployment, self._topics, self._partition = deployment, deployment.topics, partition
        self._reader, self._state, self._transactions = reader, state, transactions
        self._old = Checkpoint(FORMAT)
        self._heartbeat_due = 0.0

    def run(self, appended: AppendedCounts, progress: Callable[[int, int], object]) -> None:
        deployment, topics, number = self._deployment, self._topics, self._partition
        formats = self._hold()
        written = self._read_written()
        if self._transactions:
            self._transactions.tails = written.tails
            self._note_old_keys()
        end, unwritten = (deployment.offset(topic, number, "committed") for topic in topics.all[:2])
        checkpoint = Checkpoint(FORMAT, end, formats=formats, tails=written.tails)
        checkpoint.upgrade()
        last_letter = written.tails.dead_letter.tag if written.tails.dead_letter else -1
        last_forwards = {to: tail.tag for to, tail in written.tails.forwards.items()}

        with scratch_store() as store:
            partition = Partition(topics.hypotheses, number, deployment.partitions, store.engine, formats)
            batches = self._read(topics.hypotheses, number)
            for inputs, outputs, changes in replay(
                partition, store, batches, lambda name: written.firsts.get(name.encode(), unwritten)
            ):
                checkpoint.count(outputs)
                checkpoint.offset = max(checkpoint.offset, inputs[-1][0] + 1)
                written.tails.input = Tail(inputs[-1][0], tag_of(inputs[-1][2]))
                self._state.executemany("REPLACE INTO state VALUES (?, ?)", changes.records)
                missing = Outputs(
                    decisions=[each for each in outputs.decisions if _seq(each[1]) > written.seqs.get(each[0], 0)],
                    dead_letters=[each for each in outputs.dead_letters if each[0].offset > last_letter],
                    forwards=[each for each in outputs.forwards if each.offset > last_forwards.get(each.partition, -1)],
                )
                if missing.decisions or missing.dead_letters or missing.forwards:
                    self._commit(missing)
                    appended.decisions += len(missing.decisions)
                    appended.dead_letters += len(missing.dead_letters)
                    appended.forwards += len(missing.forwards)
                progress(inputs[-1][0], end)
        self._write_state(checkpoint)

    def _hold(self) -> History:
        """Returns the partition's format history, which no worker can add to once it is held."""
        if self._transactions:
            take_over(self._deployment, self._transactions, self._partition)
        end = 0
        with suppress(Disagreement):  # unreadable, so it gives way to an empty one
            self._old, end = self._deployment.find_checkpoint(self._reader, self._partition)
        formats = past_formats(self._topics, self._partition, self._old, self._read_outputs)
        if self._transactions:
            self._old.begin_term(end)  # otherwise a disk that still has the lost records would seem valid
            self._old.format, self._old.formats = FORMAT, formats
            self._transactions.declare(formats)
            self._let_input_settle()
        return formats

    def _read_outputs(self, topic: str, start: int) -> Iterator[list[Raw]]:
        """This sends no heartbeat, since no checkpoint may be written before its format history is known."""
        first, end = (self._deployment.offset(topic, self._partition, which) for which in ("start", "committed"))
        return self._reader.read(topic, self._partition, max(first, start), end)

    def _let_input_settle(self) -> None:
        """An open transaction there may hide this partition's forwards."""
        cluster, deadline = self._deployment.cluster, time.monotonic() + _BLOCKED_SECONDS
        self._commit(Outputs())
        partitions = self._deployment.inputs
        while partitions := list(blocked := held_up(cluster, partitions, _HEARTBEAT_SECONDS)):
            if time.monotonic() > deadline:
                raise LayerFDRError(only_kafka_can_abort(cluster.connection.bootstrap, blocked))
            self._commit(Outputs())

    def _read_written(self) -> Written:
        written, topics = Written(self._partition), self._topics
        written.add_decisions(self._read(topics.decisions, self._partition))
        written.add_dead_letters(self._read(topics.dead_letters, self._partition))
        for topic, to in self._deployment.inputs:
            if to != self._partition:
                written.add_forwards(topic, to, self._read(topic, to))
        return written

    def _note_old_keys(self) -> None:
        """Each key of the old changelog gets a tombstone, unless the replay writes it again."""
        for batch in self._read(self._topics.changelog, self._partition):
            keys = {key for _, key, value, _ in batch if key and value is not None} - {*OF_THE_PARTITION}
            self._state.executemany("REPLACE INTO state VALUES (?, NULL)", [(key,) for key in keys])

    def _write_state(self, checkpoint: Checkpoint) -> None:
        """The new checkpoint lists no earlier term, so every worker rebuilds its disk."""
        if transactions := self._transactions:
            checkpoint.base = transactions.ends[self._topics.changelog]
            checkpoint.terms = (new_term(checkpoint.base),)
            began = time.monotonic()
            try:
                transactions.send(Outputs(), self._new_records())
                transactions.commit(checkpoint)
            except Unavailable as error:
                if transactions.deadline < min(time.monotonic() - began, REPAIR_DEADLINES[0]):
                    raise LayerFDRError(
                        f"the state was not written within the {transactions.deadline:g} s that a transaction had "
                        f"({error}). Set the brokers' transaction.max.timeout.ms to {REPAIR_DEADLINES[0] * 1000:.0f}."
                    ) from None
                raise

    def _new_records(self) -> Iterator[tuple[bytes, bytes | None]]:
        yield MANIFEST, changelog.encode(self._deployment.manifest)
        yield from self._state.execute("SELECT key, value FROM state ORDER BY rowid")

    def _read(self, topic: str, partition: int) -> Iterator[list[Raw]]:
        start, end = (self._deployment.offset(topic, partition, which) for which in ("start", "committed"))
        return self._reader.read(topic, partition, start, end, interrupt=self._heartbeat)

    def _heartbeat(self) -> None:
        if time.monotonic() > self._heartbeat_due:
            self._commit(Outputs())

    def _commit(self, outputs: Outputs) -> None:
        if transactions := self._transactions:
            self._old.repair = transactions.ends[self._topics.changelog] + 1
            transactions.send(outputs, [])
            transactions.commit(self._old)
        self._heartbeat_due = time.monotonic() + _HEARTBEAT_SECONDS


def _seq(decision: bytes) -> int:
    position = position_in(decision)
    assert position
    return position.seq
