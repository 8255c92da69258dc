import sys
from contextlib import closing

import pytest

from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.commit.deployment import prepare
from layerfdr.streaming.commit.transactions import Transactions
from layerfdr.streaming.formats.changelog import Checkpoint
from layerfdr.streaming.formats.outputs import Outputs
from layerfdr.streaming.kafka.cluster import Unavailable


def owner(rig):
    transactions = Transactions(rig.cluster.connection, rig.topics, 0, lambda: None)
    transactions.fence()
    transactions.ends = {topic: rig.ends(topic, "end")[0] for topic in rig.topics.written}
    return closing(transactions)


def write(transactions, decisions):
    transactions.send(Outputs(decisions=[(b"s", b"{}")] * decisions), [])
    sys._clear_type_cache()  # a lookup that misses this cache erases any exception that a C caller has left pending
    transactions.commit(Checkpoint(FORMAT))


@pytest.mark.parametrize("commits", [0, 1])
@pytest.mark.parametrize("decisions", [0, 2])
def test_an_owner_that_was_fenced_is_told_so_and_writes_nothing(rig, commits, decisions):
    prepare(rig.cluster, rig.topics, rig.partitions, 1)
    with owner(rig) as old:
        for _ in range(commits):
            write(old, decisions)
        with owner(rig), pytest.raises(Unavailable, match="was fenced"):
            write(old, decisions)
    assert len(rig.read(rig.topics.decisions)) == commits * decisions
