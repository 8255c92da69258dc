"""The commit protocol. Each partition runs it in a thread of its own, so partitions commit side by side.

On taking a partition:

    1. Fence: take the transactional id `<prefix>-<partition>`. The last owner can write no more.
    2. Recover: bring RocksDB up to the end of the changelog. The checkpoint there is the next input offset.

For each batch:

    3. Take the input that follows the checkpoint exactly; seek back if anything was dropped.
    4. Decide, in memory.
    5. Commit one transaction: decisions, dead letters, forwarded records, changed state, and the checkpoint.
    6. Only then write the state to RocksDB.

A crash before 5 ends leaves an aborted transaction, and the batch is decided again. A crash after it leaves
RocksDB behind the changelog, which 2 makes good. After any failure memory is not to be trusted, so a lane is
never resumed: it ends, and a new one starts from 1.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass

from rocksdict import Rdict

from layerfdr.commit.guards import Deployment
from layerfdr.commit.transactions import Transactions
from layerfdr.formats import FORMAT
from layerfdr.kafka import changelog
from layerfdr.kafka.changelog import CHECKPOINT, MANIFEST, RECEIPT, Receipt
from layerfdr.kafka.cluster import Unavailable
from layerfdr.kafka.outputs import Outputs, Partition
from layerfdr.kafka.reader import Raw, Reader
from layerfdr.kafka.receipts import in_pieces
from layerfdr.state.disk import Disk
from layerfdr.state.store import Store
from layerfdr.worker.datadir import DataDirectory
from layerfdr.worker.metrics import Metrics
from layerfdr.worker.spans import Inbox, Span

log = logging.getLogger(__name__)

#: The sessions that a worker keeps in memory, over all its partitions.
_CACHED_SESSIONS = 80_000
#: Python runs one thread at a time anyway. Lanes that take turns by the batch keep their work in the CPU's cache.
_DECIDING = threading.Lock()


class _Stopped(Exception):
    """The lane was asked to stop while it waited for Kafka."""


@dataclass
class Context:
    """What the lanes of one worker share."""

    deployment: Deployment
    directory: DataDirectory
    metrics: Metrics
    open_db: Callable[[int], AbstractContextManager[Rdict]]
    #: Called, in the lane's thread, with whatever ended it.
    on_failure: Callable[["Lane", Exception], None]


class Lane(threading.Thread):
    def __init__(self, context: Context, partition: int, inbox: Inbox, predecessor: "Lane | None") -> None:
        super().__init__(name=f"partition-{partition}", daemon=True)
        self.partition, self.inbox = partition, inbox
        #: The first input offset that is not committed. None until recovered.
        self.checkpoint: int | None = None
        self.manifest_offset = 0
        self.failed = False
        #: What it is doing, and when it last got further.
        self.activity, self.progressed = "starting", time.monotonic()
        self._context, self._deployment, self._topics = context, context.deployment, context.deployment.topics
        self._predecessor = predecessor
        self._stopping = False

    def stop(self) -> None:
        """Finish the batch in flight, unless Kafka keeps it waiting; then end."""
        self._stopping = True
        self.inbox.interrupt()

    def run(self) -> None:
        if self._predecessor:
            self._predecessor.join()  # it has the same RocksDB open
            self._predecessor = None
        try:
            with ExitStack() as stack:
                self._check_stop()
                self._take_partition(stack)
                while not self._stopping:
                    self._step()
        except _Stopped:
            pass
        except Exception as error:
            self.failed, self.activity = True, "waiting for the group to assign it again"
            if not (self._stopping and isinstance(error, Unavailable)):
                self._context.on_failure(self, error)
        finally:
            self.__dict__.pop("_store", None)
            self.__dict__.pop("_input", None)

    def _take_partition(self, stack: ExitStack) -> None:
        began, deployment = time.monotonic(), self._deployment
        self._doing("taking over the partition's transactions")
        connection = deployment.cluster.connection
        self._transactions = Transactions(connection, self._topics, self.partition, self._check_stop)
        stack.enter_context(closing(self._transactions))
        self._transactions.fence()

        db = stack.enter_context(self._context.open_db(self.partition))
        self._store = Store(Disk(db), _CACHED_SESSIONS // deployment.partitions)
        self._input = Partition(self._topics.hypotheses, self.partition, deployment.partitions, self._store.engine)
        self._recover()
        self._progress = checkpoint = self._store.checkpoint()
        deployment.check_input(self.partition, self._offset(self._topics.hypotheses, "start"), checkpoint.offset)
        deployment.check_input_end(self.partition, self._offset(self._topics.hypotheses, "end"), checkpoint.offset)
        self._store.next_decision = self._offset(self._topics.decisions, "end")
        self.checkpoint = checkpoint.offset
        self.inbox.seek(checkpoint.offset)
        self._doing("waiting for the consumer")
        seconds = time.monotonic() - began
        self._context.metrics.recovery_seconds.observe(seconds)
        log.info("partition %d: recovered in %.2f s; deciding from offset %d", self.partition, seconds, self.checkpoint)

    def _recover(self) -> None:
        """After the fence no transaction is open on this changelog partition, so its end is final."""
        self._doing("recovering from the changelog")
        deployment, topic, store = self._deployment, self._topics.changelog, self._store
        deployment.check_topics()
        end = self._offset(topic, "end")
        with Reader(deployment.cluster.connection) as reader:
            manifest_offset = deployment.find_manifest(reader, self.partition)
            if store.restored_to > end or (store.restored_to and manifest_offset is None):
                raise self._context.directory.unusable(f"partition {self.partition} is ahead of the changelog")
            if manifest_offset is None:
                self._transactions.send(Outputs(), [(MANIFEST, changelog.encode(deployment.manifest))])
                self.manifest_offset = self._transactions.commit() - 1
                return
            self.manifest_offset = manifest_offset
            start = max(store.restored_to, manifest_offset)
            for records in reader.read(topic, self.partition, start, end, 500, self._check_stop):
                store.restore(records)
                self._context.metrics.recovered_records.inc(len(records))
                self.progressed = time.monotonic()

    def _step(self) -> None:
        span = self.inbox.take(timeout=5)
        if span is None:
            return
        checkpoint = self.checkpoint or 0
        if span.start > checkpoint:
            self._deployment.check_input(self.partition, self._offset(self._topics.hypotheses, "start"), checkpoint)
            self.inbox.seek(checkpoint)
            return
        if span.records is None:
            span = self._read_with_librdkafka(checkpoint)
            self.inbox.seek(span.end)
        if span.end > checkpoint:
            records = span.records or []
            while records := self._run_batch(records, span.end):
                self._check_stop()
        self._doing("waiting for the consumer")

    def _run_batch(self, records: list[Raw], end: int) -> list[Raw]:
        """Returns the records that it has left for the next batch."""
        self._doing("deciding")
        with _DECIDING:
            outputs = self._input.process(records, self._store.load)
            changes = self._store.collect(outputs)
        left, progress = records[outputs.inputs :], self._progress
        progress.format, progress.offset = FORMAT, left[0][0] if left else end
        for _, refusal in outputs.dead_letters:
            progress.dead_letters[refusal.code] = progress.dead_letters.get(refusal.code, 0) + 1
        changes.records.append((CHECKPOINT, changelog.encode(progress)))

        self._doing("committing")
        receipts = [(RECEIPT, changelog.encode(Receipt(FORMAT, pieces))) for pieces in in_pieces(outputs.receipts)]
        self._transactions.send(outputs, [*receipts, *changes.records])
        began = time.monotonic()
        changelog_end = self._transactions.commit()
        self._context.metrics.count_batch(outputs, time.monotonic() - began)

        self._doing("writing to RocksDB")
        self._store.write(changes, changelog_end)
        self.checkpoint = progress.offset
        return left

    def _read_with_librdkafka(self, start: int) -> Span:
        """aiokafka cannot get past some records that a broker accepts, such as a header name that is not UTF-8."""
        self._doing("reading records that aiokafka cannot")
        topic = self._topics.hypotheses
        end = min(self._offset(topic, "committed"), start + 1000)
        with Reader(self._deployment.cluster.connection) as reader:
            batches = reader.read(topic, self.partition, start, end, interrupt=self._check_stop)
            return Span(start, max(start, end), [record for batch in batches for record in batch])

    def _offset(self, topic: str, which: str) -> int:
        return self._deployment.offset(topic, self.partition, which)

    def _doing(self, activity: str) -> None:
        self.activity, self.progressed = activity, time.monotonic()

    def _check_stop(self) -> None:
        if self._stopping:
            raise _Stopped
