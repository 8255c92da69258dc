"""`layerfdr repair` as a command: beside workers, interrupted, run twice, and refusing."""

import json
import threading

import pytest

from tests.operations.repair.scenes import HERE, goes_on, interrupted_repair, log_ends, run_until_drained, send_batch
from tests.support import wait_for
from tests.support.feeds import encode


@pytest.fixture
def rig(make_rig, bootstrap):
    return make_rig(bootstrap, partitions=2)


def test_an_empty_decisions_topic_is_filled_again_in_steps_that_may_be_cut_short(rig):
    rig.send(rig.feed.opens() + rig.feed.take(6000))
    worker = rig.worker()
    rig.drained()
    worker.stop()
    decided = [(message.partition(), message.value()) for message in rig.read(rig.topics.decisions)]
    rig.delete(rig.topics.decisions)
    assert "Run `layerfdr repair`" in rig.worker().refusal()

    before = log_ends(rig)
    assert f"would append {sum(partition == 0 for partition, _ in decided):,} decisions" in rig.repair("--dry-run")
    assert log_ends(rig) == before
    interrupted_repair(rig, "sent-decisions", 2)
    assert 0 < len(rig.read(rig.topics.decisions)) < len(decided)
    assert "Repaired 2 partitions" in rig.repair()
    assert [(message.partition(), message.value()) for message in rig.read(rig.topics.decisions)] == decided
    before = log_ends(rig)
    assert "Nothing to repair" in rig.repair()
    assert log_ends(rig) == before

    rig.worker()
    rig.send(rig.feed.take(1000))  # with looks at experiments that were running
    rig.verify()


@pytest.mark.long
def test_a_deleted_changelog_is_made_again_while_workers_keep_restarting(rig):
    first = run_until_drained(rig)
    rig.delete(rig.topics.changelog)
    assert "Run `layerfdr repair`" in first.refusal()
    done = threading.Event()

    def restart():
        while not done.is_set():
            worker = rig.worker()
            wait_for(lambda worker=worker: worker.process.poll() is not None or done.is_set(), "its end", 120)

    restarter = threading.Thread(target=restart)
    restarter.start()
    try:
        wait_for(lambda: len(rig.workers) > 2, "a worker to refuse, and the next to start")
        assert "Repaired 2 partitions" in rig.repair("--replication", 1)
        send_batch(rig, "after")
        rig.verify()
    finally:
        done.set()
        restarter.join()
    assert "is a copy of another changelog" in "".join(worker.log for worker in rig.workers)


def test_it_completes_beside_a_busy_worker_that_it_fences(rig):
    with rig.load():
        worker = rig.worker()
        rig.flowing()
        assert "Nothing to repair" in rig.repair()
        assert "Repaired 2 partitions" in rig.repair("--partition", 0, "--partition", 1)
        rig.flowing()
    rig.verify()
    assert "fenced" in worker.log
    assert "rebuilt from the changelog" in worker.log


def test_a_forged_decision_is_beyond_repair(rig):
    run_until_drained(rig).stop()
    last = json.loads([message for message in rig.read(rig.topics.decisions) if message.partition() == 0][-1].value())
    forged = last | {"id": "forged", "seq": last["seq"] + 1}
    rig.send([(HERE.encode(), encode(forged))], topic=rig.topics.decisions, partition=0)
    before, result = log_ends(rig), rig.cli("repair", "--partition", 0)
    assert (result.returncode, log_ends(rig)) == (1, before)
    assert "extra decision seq" in result.stdout
    assert "no partition 2" in rig.cli("repair", "--partition", 2).stderr


@pytest.mark.long
def test_another_producers_open_transaction_on_the_decisions_gets_kafkas_own_command(rig):
    run_until_drained(rig).stop()
    start, other = rig.ends(rig.topics.decisions)[0], rig.producer(transactional_id="someone-else")
    other.init_transactions(30)
    other.begin_transaction()
    rig.send([(b"x", b"y")], other, rig.topics.decisions, partition=0)
    command = f"abort --topic {rig.topics.decisions} --partition 0 --start-offset {start}`"
    assert command in rig.worker().refusal()
    other.abort_transaction(30)
    goes_on(rig)
