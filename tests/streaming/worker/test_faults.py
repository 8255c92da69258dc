"""After each fault, every record has exactly the output of an undisturbed run."""

import shutil
import signal
import time

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support import wait_for
from tests.support.feeds import encode
from tests.support.judge import verdicts_in
from tests.support.rig import SOON_MISSED


def verify_busy(rig):
    counts = rig.verify()
    assert min(counts["decisions"], counts["dead_letters"], counts["forwarded"]) > 0
    decisions = rig.read(rig.topics.decisions)
    assert any(b'"progress":0.' in message.value() for message in decisions), "no look decided"
    assert verdicts_in(decisions).keys() >= {"ship", "harm", "retracted"}


def test_a_crash_at_each_step_of_the_protocol(rig):
    """One worker after another dies on the same disk, each at another step, and the next takes over."""
    steps = ["sent", "loaded", "decided", "committed", "stored"]
    with rig.load():
        for point, nth in [("fenced", 2), *((step, 20) for step in steps), ("recovering", 2)]:
            worker = rig.worker(fault=(point, nth, "kill"))
            assert worker.process.wait(60) == -signal.SIGKILL, worker.log
            assert f"FAULT {point}" in worker.log
        rig.worker()
        rig.flowing()
    verify_busy(rig)
    assert rig.aborted(rig.topics.changelog) > 0


def test_a_crash_between_the_commit_and_the_rocksdb_write(rig):
    """The disk is whole up to the last batch, which only the changelog has."""
    rig.send(rig.feed.opens() + rig.feed.take(2000))
    worker = rig.worker()
    rig.drained()
    worker.stop()
    worker = rig.worker(fault=("committed", 1, "kill")).ready()
    before = len(rig.read(rig.topics.decisions))
    batch = [record for record in rig.feed.take(3000) if record[0] == b"s0"]
    rig.send(batch)
    assert worker.process.wait(60) == -signal.SIGKILL
    wait_for(lambda: len(rig.read(rig.topics.decisions)) > before, "the batch that was committed")
    successor = rig.worker().ready()
    assert successor.metric("layerfdr_recovered_records_total") > 0
    rig.send(batch + rig.feed.take(500))
    rig.verify()


def test_killing_one_worker_and_then_all(rig):
    rig.environment |= SOON_MISSED
    with rig.load():
        first, second = rig.worker("a"), rig.worker("b")
        first.owning(2), second.owning(2)
        rig.flowing()
        first.kill()
        rig.flowing()
        third = rig.worker("a").owning(2)
        rig.flowing()
        second.kill(), third.kill()
        rig.worker("a"), rig.worker("b")
        rig.flowing()
    verify_busy(rig)


def test_a_worker_frozen_inside_a_transaction_is_fenced_and_rejoins(rig):
    with rig.load():
        frozen = rig.worker("a", fault=("sent", 40, "stop"), env=SOON_MISSED)
        partition = int(frozen.wait_for_log(r"FAULT sent partition-(\d)")[1])
        changelog = rig.topics.changelog
        assert rig.ends(changelog)[partition] < rig.ends(changelog, "end")[partition], "no transaction is open"
        other = rig.worker("b").owning(4)
        rig.flowing()
        frozen.process.send_signal(signal.SIGCONT)
        frozen.owning(2), other.owning(2)
        decided = frozen.metric("layerfdr_records_total")
        wait_for(lambda: frozen.metric("layerfdr_records_total") > decided, "the woken worker to decide")
    verify_busy(rig)
    assert rig.aborted(changelog) > 0
    assert "fenced" in frozen.log


def test_a_worker_that_is_fenced_while_it_owns_the_partition_takes_it_back(rig):
    with rig.load():
        worker = rig.worker()
        rig.flowing()
        rig.producer(transactional_id=f"{rig.topics.prefix}-1").init_transactions(30)
        worker.wait_for_log("partition 1: .*rejoining")
        rig.flowing()
    verify_busy(rig)


def test_workers_join_and_leave_and_a_signal_hands_over_at_once(rig):
    patient = {"LAYERFDR_SESSION_TIMEOUT": "120"}  # so only a proper leave can explain a hand-over
    with rig.load():
        first = rig.worker("a", env=patient).owning(4)
        second, third = rig.worker("b", env=patient), rig.worker("c", env=patient)
        second.ready(), third.ready()
        for leaving, how in ((first, signal.SIGTERM), (second, signal.SIGINT)):
            rig.flowing()
            leaving.stop(how)
            assert leaving.log.endswith("stopped\n")
            rig.flowing()
        third.owning(4).stop()
        assert rig.ends(rig.topics.decisions) == rig.ends(rig.topics.decisions, "end"), "a transaction was left open"
        rig.worker("a")
    verify_busy(rig)


def test_a_killed_worker_comes_straight_back_and_a_copy_of_its_disk_displaces_it(rig):
    patient = {"LAYERFDR_SESSION_TIMEOUT": "120"}  # longer than any wait here
    with rig.load():
        first, other = rig.worker("a", env=patient), rig.worker("b", env=patient)
        first.owning(2), other.owning(2)
        rebalances = other.metric("layerfdr_rebalances_total")
        first.kill()
        shutil.copytree(rig.directory / "a", rig.directory / "copy")
        first = rig.worker("a", env=patient).owning(2)
        rig.flowing()
        assert other.metric("layerfdr_rebalances_total") == rebalances
        copy = rig.worker("copy", env=patient)
        assert "copies of one data directory" in first.refusal()
        copy.owning(2)
        rig.flowing()
    verify_busy(rig)


def test_a_damaged_rocksdb_is_rebuilt_from_the_changelog(rig):
    rig.send(rig.feed.opens() + rig.feed.take(3000))
    worker = rig.worker()
    rig.drained()
    worker.stop()
    first, *others = sorted((rig.directory / "a").rglob("CURRENT"))
    first.write_text("rubbish")
    for table in (table for other in others for table in other.parent.glob("*.sst")):
        content = bytearray(table.read_bytes())
        content[: len(content) // 2 : 1000] = bytes(byte ^ 1 for byte in content[: len(content) // 2 : 1000])
        table.write_bytes(content)
    worker = rig.worker()
    rig.send(type(rig.feed)().take(3500))  # the old ids again, and some more
    rig.verify()
    assert worker.log.count("its RocksDB is damaged") == 4
    assert "block checksum mismatch" in worker.log


@pytest.mark.long
def test_so_is_one_whose_damage_shows_only_while_deciding(make_rig, bootstrap):
    rig = make_rig(bootstrap, partitions=1)
    rig.send([(b"s", b'{"id": %d, "p_value": 1e-12, "groups": {"team": "t%d"}}' % (n, n)) for n in range(900)])
    worker = rig.worker()
    rig.drained()
    worker.stop()
    (table,) = (rig.directory / "a").rglob("*.sst")
    content = bytearray(table.read_bytes())
    content[len(content) * 7 // 10] ^= 1
    table.write_bytes(content)
    worker = rig.worker().ready()
    assert "damaged" not in worker.log
    rig.send([(b"s", b'{"id": "more", "p_value": 1e-12, "groups": {"team": "t5"}}')])
    worker.wait_for_log("(?s)checksum mismatch.*recovered in")
    assert rig.verify() == {"decisions": 901}


def test_a_wiped_data_directory_and_a_stale_one(rig):
    disk, stale = rig.directory / "a", rig.directory / "stale"
    with rig.load():
        worker = rig.worker()
        rig.flowing()
        worker.stop()
        shutil.move(disk, stale)
        for name in ("a", "stale"):
            worker = rig.worker(name).ready()
            assert worker.metric("layerfdr_recovered_records_total") > 0
            rig.flowing()
            worker.stop()
        worker = rig.worker("stale").ready()
        assert worker.metric("layerfdr_recovered_records_total") == 0
    verify_busy(rig)


def test_spans_that_faust_drops_are_fetched_again(rig):
    with rig.load():
        worker = rig.worker(fault=("span", 0, "drop"))
        wait_for(lambda: worker.log.count("FAULT dropped") > 10, "dropped spans")
    verify_busy(rig)


@pytest.mark.long
def test_a_broker_that_is_killed_and_one_that_stays_away_for_a_minute(make_rig, own_kafka):
    rig = make_rig(own_kafka.bootstrap)

    def restart_after(away):
        own_kafka.child.process.kill()
        own_kafka.stop()
        away()
        own_kafka.launch()
        own_kafka.wait_until_ready()
        rig.flowing(seconds=90)

    def an_outage():
        began, lines = time.monotonic(), worker.log.count("\n")
        wait_for(lambda: worker.get("/readyz")[0] == 503, "/readyz to fail", pause=0.5)
        time.sleep(max(0, 60 - (time.monotonic() - began)))
        assert worker.get("/healthz")[0] == 200
        worker.wait_for_log("is unavailable")
        assert worker.log.count("\n") - lines < 15, worker.log

    with rig.load():
        worker = rig.worker()
        rig.flowing()
        restart_after(lambda: None)
        restart_after(an_outage)
    worker.ready()
    verify_busy(rig)
    own_kafka.stop(patience=0)
    worker.stop()  # a signal ends it even with no broker to say goodbye to
    assert "Traceback" not in worker.log


@pytest.mark.long
def test_recovery_from_a_compacted_changelog(rig):
    changelog = rig.topics.changelog
    worker = rig.worker().ready()
    eager = {"segment.ms": "200", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "100"}
    entries = [ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET) for name, value in eager.items()]
    (altered,) = rig.admin.incremental_alter_configs(
        [ConfigResource("topic", changelog, incremental_configs=entries)]
    ).values()
    altered.result()

    def segments_of(session):
        return [m for m in rig.read(changelog) if m.key().startswith(b"segment/") and m.key().endswith(session)]

    with rig.load(rate=1500):
        wait_for(lambda: len(segments_of(b"/s1")) > 2, "segments", pause=0.5)
        worker.stop()
        worker = rig.worker("b")
        rig.send([(b"s1", encode({"type": "close", "session": "s1"}))])
        wait_for(lambda: not segments_of(b"/s1"), "the cleaner to remove a closed session's ids", pause=0.5)
        worker.stop()
        for name in ("empty", "a"):  # "a" still has the ids whose tombstones are gone
            worker = rig.worker(name)
            rig.flowing()
            worker.stop()
        rig.worker("a")
    wait_for(lambda: len(rig.read(changelog)) < sum(rig.ends(changelog).values()) / 2, "compaction", pause=0.5)
    rig.send(type(rig.feed)().take(3000))  # the oldest ids again: all must be known
    verify_busy(rig)


def test_input_from_a_producer_whose_transactions_abort(rig):
    producer = rig.producer(transactional_id="sender-" + rig.topics.prefix, partitioner="consistent_random")
    producer.init_transactions(30)
    worker = rig.worker()
    for number in range(30):
        producer.begin_transaction()
        rig.send(rig.feed.take(300) if number else rig.feed.opens(), producer)
        producer.abort_transaction() if number % 3 == 2 else producer.commit_transaction()
        if number == 14:
            rig.drained()
            worker.stop()
            rig.worker()
    verify_busy(rig)
    assert rig.aborted(rig.topics.hypotheses) == 3000
