"""Taking a partition, as a lane and `layerfdr repair` both do, and bringing a disk up to its changelog."""

from collections.abc import Callable, Iterator

from layerfdr.streaming.commit.deployment import Deployment
from layerfdr.streaming.commit.hanging_transactions import end_hanging
from layerfdr.streaming.commit.transactions import Transactions
from layerfdr.streaming.formats.changelog import Checkpoint
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.streaming.store.disk import StaleDisk
from layerfdr.streaming.store.store import Store


def take_over(deployment: Deployment, transactions: Transactions, partition: int) -> None:
    """After this no transaction is open on the partition's changelog, decisions or dead letters."""
    topics = deployment.topics
    transactions.fence()
    if end_hanging(deployment, partition, [*deployment.inputs, *((topic, partition) for topic in topics.written)]):
        transactions.fence()
    transactions.ends = {topic: deployment.offset(topic, partition, "committed") for topic in topics.written}


def recover(
    deployment: Deployment,
    reader: Reader,
    partition: int,
    store: Store,
    checkpoint: Checkpoint,
    end: int,
    interrupt: Callable[[], object] = lambda: None,
) -> Iterator[int]:
    """Restore up to `end`, the offset after `checkpoint`. Yields how many records each step has read."""
    if store.restored_to and not checkpoint.descends_from(store.term, store.restored_to, end):
        raise StaleDisk("its disk has state that the changelog no longer has")
    store.term = checkpoint.terms[-1].id
    start = max(store.restored_to, checkpoint.base)
    for records in reader.read(deployment.topics.changelog, partition, start, end, 500, interrupt):
        store.restore(records)
        yield len(records)
