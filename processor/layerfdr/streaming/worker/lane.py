"""The commit protocol. Each partition runs it in its own thread, called a lane, so partitions commit in parallel.

On taking a partition:

    1. Fence: take the transactional id `<prefix>-<partition>`, and end any transaction whose marker Kafka lost.
    2. Recover: bring RocksDB up to the end of the changelog. The checkpoint there is the next input offset.
    3. Verify that the input and the outputs end as the checkpoint says.

For each batch:

    4. Take the input that follows the checkpoint exactly; seek back if anything was dropped.
    5. Decide, in memory.
    6. Commit one transaction: decisions, dead letters, forwarded records, changed state, and the checkpoint.
    7. Only then write the state to RocksDB.

A crash before step 6 ends leaves an aborted transaction, and the batch is decided again. A crash after it leaves
RocksDB behind the changelog, which step 2 corrects. After any failure memory is not to be trusted, so a lane is
never resumed: it ends, and a new one starts from step 1.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass

from rocksdict import Rdict

from layerfdr.engine.versions import FORMAT
from layerfdr.errors import Damaged, StateError
from layerfdr.streaming.commit.deployment import Deployment
from layerfdr.streaming.commit.takeover import recover, take_over
from layerfdr.streaming.commit.transactions import Transactions
from layerfdr.streaming.commit.verification import verify
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import Checkpoint, Receipt, Tail, tag_of
from layerfdr.streaming.formats.keys import MANIFEST, RECEIPT
from layerfdr.streaming.formats.outputs import Outputs, Partition
from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.formats.receipts import in_pieces
from layerfdr.streaming.kafka.cluster import Unavailable
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.streaming.store.disk import BadDisk, Disk, StaleDisk
from layerfdr.streaming.store.store import Store
from layerfdr.streaming.worker.metrics import Metrics
from layerfdr.streaming.worker.spans import Inbox, Span

log = logging.getLogger(__name__)

#: The sessions that a deployment keeps in memory, over all its workers. Each partition has an equal share.
_CACHED_SESSIONS = 80_000
#: Python runs one thread at a time anyway. Lanes that take turns by the batch keep their work in the CPU's cache.
_DECIDING = threading.Lock()
#: A repair writes to the changelog every few seconds. One that has been silent this long was interrupted.
_REPAIR_SILENCE = 10.0


class _Stopped(Exception):
    """The lane was asked to stop while it waited for Kafka."""


@dataclass
class Context:
    """What the lanes of one worker share."""

    deployment: Deployment
    metrics: Metrics
    open_db: Callable[[int], AbstractContextManager[Rdict]]
    delete_db: Callable[[int], None]
    #: Called, in the lane's thread, with whatever ended it.
    on_failure: Callable[["Lane", Exception], None]


@dataclass
class Holding:
    """What a lane holds from its recovery until it ends."""

    transactions: Transactions
    store: Store
    input: Partition
    checkpoint: Checkpoint
    manifest_offset: int


class Lane(threading.Thread):
    def __init__(self, context: Context, partition: int, inbox: Inbox, predecessor: "Lane | None") -> None:
        super().__init__(name=f"partition-{partition}", daemon=True)
        self.partition, self.inbox = partition, inbox
        #: The first input offset that is not committed. None until recovered.
        self.checkpoint: int | None = None
        self.holding: Holding | None = None
        self.failed = False
        #: What it is doing, and when it last got further.
        self.activity, self.progressed = "starting", time.monotonic()
        self._context, self._deployment, self._topics = context, context.deployment, context.deployment.topics
        self._predecessor = predecessor
        self._stopping = False
        self._restart_cause: str | None = None
        #: Whether the disk has been dropped as damaged since the partition's last batch.
        self._new_disk = False

    def stop(self) -> None:
        """Finish the batch in flight, unless Kafka keeps it waiting; then end."""
        self._stopping = True
        self.inbox.interrupt()

    def restart(self, cause: str) -> None:
        """End as after a failure, so that a new lane verifies the topics."""
        self._restart_cause = cause
        self.inbox.interrupt()

    def run(self) -> None:
        if self._predecessor:
            self._predecessor.join()  # it has the same RocksDB open
            self._new_disk, self._predecessor = self._predecessor._new_disk, None
        try:
            self._check_stop()
            self._own()
        except _Stopped:
            pass
        except Exception as error:
            self.failed, self.activity = True, "waiting for the group to assign it again"
            if not (self._stopping and isinstance(error, Unavailable)):
                self._context.on_failure(self, error)
        finally:
            self.holding = None

    def _own(self) -> None:
        connection = self._deployment.cluster.connection
        try:
            with (
                closing(Transactions(connection, self._topics, self.partition, self._check_stop)) as transactions,
                self._context.open_db(self.partition) as db,
            ):
                self.holding = holding = self._take_partition(transactions, Disk(db))
                while True:
                    self._check_stop()
                    self._step(holding)
        except BadDisk as error:
            if self._new_disk and not isinstance(error, StaleDisk):
                raise StateError(
                    f"partition {self.partition}: {error}, though it has just been rebuilt. Check the disk; if that "
                    f"is sound, run `layerfdr repair --partition {self.partition}`."
                ) from None
            self._context.delete_db(self.partition)
            self._new_disk = not isinstance(error, StaleDisk)
            raise Unavailable(f"{error}, so it will be rebuilt from the changelog") from None

    # Taking the partition

    def _take_partition(self, transactions: Transactions, disk: Disk) -> Holding:
        began, deployment = time.monotonic(), self._deployment
        with Reader(deployment.cluster.connection, hops=True) as reader:
            deployment.check_topics()
            while True:
                abandoned = self._wait_for_repair(reader)
                self._doing("taking over the partition's transactions")
                take_over(deployment, transactions, self.partition)
                checkpoint, end = deployment.find_checkpoint(reader, self.partition)
                if checkpoint.repair in (0, abandoned):
                    break
            try:
                holding = self._recover(reader, transactions, disk, checkpoint, end)
            except StateError:
                topic = self._topics.changelog
                if self._offset(topic, "end") > transactions.ends[topic]:  # so the topics were read as they changed
                    raise Unavailable("the partition has had another owner") from None
                raise
        self.checkpoint = holding.checkpoint.offset
        self.inbox.seek(self.checkpoint)
        self._doing("waiting for the consumer")
        seconds = time.monotonic() - began
        self._context.metrics.recovery_seconds.observe(seconds)
        log.info("partition %d: recovered in %.2f s; deciding from offset %d", self.partition, seconds, self.checkpoint)
        return holding

    def _wait_for_repair(self, reader: Reader) -> int:
        """Wait while `checkpoint.repair` is set, since taking the partition would abort the repair.

        Returns that number if the repair has stopped writing, and 0 if it has finished.
        """
        end, since = None, time.monotonic()
        while repair := self._deployment.checkpoint(reader, self.partition).repair:
            if end is None:
                log.info("partition %d: waiting for `layerfdr repair`", self.partition)
            if end != (end := self._offset(self._topics.changelog, "end")):
                since = time.monotonic()
            elif time.monotonic() - since > _REPAIR_SILENCE:
                break
            self._doing("waiting for `layerfdr repair`")
            time.sleep(0.5)
            self._check_stop()
        return repair

    def _recover(
        self, reader: Reader, transactions: Transactions, disk: Disk, checkpoint: Checkpoint, end: int
    ) -> Holding:
        self._doing("recovering from the changelog")
        deployment, partition = self._deployment, self.partition
        store = Store(disk, _CACHED_SESSIONS // deployment.partitions)
        manifest_offset = deployment.find_manifest(reader, partition, checkpoint.base)
        for count in recover(deployment, reader, partition, store, checkpoint, end, self._check_stop):
            self._context.metrics.recovered_records.inc(count)
            self.progressed = time.monotonic()

        self._doing("verifying its topics")
        checkpoint.offset, transactions.tails = verify(
            deployment, reader, partition, checkpoint, store.sessions(), self._check_stop
        )
        store.term = checkpoint.begin_term(end)
        checkpoint.upgrade()
        unfinished, checkpoint.repair, checkpoint.tails = checkpoint.repair, 0, transactions.tails
        transactions.declare(checkpoint.formats)
        if manifest_offset is None or unfinished:
            manifest = [(MANIFEST, changelog.encode(deployment.manifest))] if manifest_offset is None else []
            transactions.send(Outputs(), manifest)
            end = transactions.commit(checkpoint)
        input = Partition(self._topics.hypotheses, partition, deployment.partitions, store.engine, receipts=True)
        return Holding(transactions, store, input, checkpoint, end - 2 if manifest_offset is None else manifest_offset)

    # Deciding

    def _step(self, holding: Holding) -> None:
        span = self.inbox.take(timeout=5)
        if span is None:
            return
        checkpoint = holding.checkpoint.offset
        if (
            0 < self.inbox.log_end < checkpoint
            and (end := self._offset(self._topics.hypotheses, "committed")) < checkpoint
        ):
            raise Unavailable(f"the input is committed only up to offset {end}, less than it was")
        if span.start > checkpoint:
            self._deployment.check_input(self.partition, self._offset(self._topics.hypotheses, "start"), checkpoint)
            self.inbox.seek(checkpoint)
            return
        if span.records is None:
            span = self._read_with_librdkafka(checkpoint)
            self.inbox.seek(span.end)
        if span.end > checkpoint:
            records = span.records or []
            while records := self._run_batch(holding, records, span.end):
                self._check_stop()
        self._doing("waiting for the consumer")

    def _run_batch(self, holding: Holding, records: list[Raw], end: int) -> list[Raw]:
        """Returns the records that it has left for the next batch."""
        transactions, store, checkpoint = holding.transactions, holding.store, holding.checkpoint
        self._doing("deciding")
        with _DECIDING:
            outputs = holding.input.process(records, store.load)
            changes = store.collect(outputs, lambda _: transactions.ends[self._topics.decisions])
        left = records[outputs.inputs :]
        checkpoint.offset = left[0][0] if left else end
        checkpoint.count(outputs)
        if records:
            offset, _, value, _ = records[outputs.inputs - 1]
            transactions.tails.input = Tail(offset, tag_of(value))

        self._doing("committing")
        receipts = [(RECEIPT, changelog.encode(Receipt(FORMAT, pieces))) for pieces in in_pieces(outputs.receipts)]
        transactions.send(outputs, [*receipts, *changes.records])
        began = time.monotonic()
        changelog_end = transactions.commit(checkpoint)
        self._context.metrics.count_batch(outputs, time.monotonic() - began)

        self._doing("writing to RocksDB")
        store.write(changes, changelog_end)
        self.checkpoint, self._new_disk = checkpoint.offset, False
        return left

    def _read_with_librdkafka(self, start: int) -> Span:
        """aiokafka cannot get past some records that a broker accepts, such as a header name that is not UTF-8."""
        self._doing("reading records that aiokafka cannot")
        topic, records = self._topics.hypotheses, []
        end = min(self._offset(topic, "committed"), start + 1000)
        with Reader(self._deployment.cluster.connection) as reader:
            try:
                for batch in reader.read(topic, self.partition, start, end, interrupt=self._check_stop):
                    records += batch
            except Damaged:
                if not records:
                    raise
                end = records[-1][0] + 1  # all that lies before the damage is decided first
        return Span(start, max(start, end), records)

    def _offset(self, topic: str, which: str) -> int:
        return self._deployment.offset(topic, self.partition, which)

    def _doing(self, activity: str) -> None:
        self.activity, self.progressed = activity, time.monotonic()

    def _check_stop(self) -> None:
        if self._stopping:
            raise _Stopped
        if self._restart_cause:
            raise Unavailable(self._restart_cause)
