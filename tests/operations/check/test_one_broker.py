"""`layerfdr check` on a lone broker, sound or spoilt."""

import json

import pytest
from confluent_kafka.admin import NewPartitions

from layerfdr.operations import check as checking
from layerfdr.operations.check import probes
from layerfdr.operations.local_kafka.broker import LocalKafka, free_port
from layerfdr.streaming.kafka.cluster import Unavailable
from tests.operations.check.reports import check, create_all, found, statuses
from tests.support import layerfdr, wait_for
from tests.support.brokers import wait_for_coordinators
from tests.support.damage import batches, cut_marker, segment, stopped

#: What is to be said of any broker for development.
LOCAL = {("transactions", "warning"), ("replicas", "warning"), ("min.insync.replicas", "warning")}


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with LocalKafka(tmp_path_factory.mktemp("check")) as broker:
        wait_for_coordinators(broker.bootstrap)
        yield broker
        broker.stop(patience=0)


@pytest.fixture
def rig(make_rig, kafka):
    return make_rig(kafka.bootstrap, partitions=2)


def test_before_the_first_worker_it_says_what_would_be_created_and_creates_nothing(rig):
    result = rig.cli("check", "--partitions", "7")
    assert (result.returncode, result.stderr) == (0, "")
    assert "a worker will create it, with a partition count of 7" in result.stdout
    assert result.stdout.endswith("Check passed: no danger, 3 warnings, 1 unknown.\n")
    (danger,) = found(check(rig, "--replication", "3"), "danger")
    assert "missing, and a worker cannot create it" in danger
    assert "replication factor" in danger.lower()
    assert rig.cluster.describe(*rig.topics.all) == {}


def test_beside_a_busy_worker_it_finds_no_danger_and_fences_nobody(rig):
    worker = rig.worker().ready()
    with rig.load(rate=200):
        rig.flowing()
        for _ in range(5):
            assert statuses(check(rig)) == LOCAL
        rig.flowing()
    rig.drained()
    assert (rig.aborted(rig.topics.changelog), "WARNING" in worker.log) == (0, False)
    worker.stop()

    for done in rig.admin.create_partitions([NewPartitions(topic, 3) for topic in rig.topics.all]).values():
        done.result()
    wait_for(lambda: "changed from 2 to 3" in str(found(check(rig), "danger", "partition counts")), "the new count")
    rig.admin.delete_topics([rig.topics.changelog])[rig.topics.changelog].result()
    wait_for(lambda: "layerfdr repair" in str(found(check(rig), "danger", "topics")), "the loss of the changelog")


def test_each_dangerous_setting_is_found_on_its_topic(rig):
    topics = rig.topics
    spoilt = {
        topics.hypotheses: {"retention.ms": "86400000"},
        topics.decisions: {"unclean.leader.election.enable": "true"},
        topics.dead_letters: {"cleanup.policy": "compact"},
        topics.changelog: {"max.message.bytes": "1000"},
    }
    for topic, config in spoilt.items():
        rig.cluster.create(topic, 2 + (topic == topics.changelog), 1, {**topics.new_config(topic), **config})
    *settings, counts = found(check(rig), "danger")
    assert (len(settings), f"{topics.changelog} has 3" in counts) == (4, True)
    for topic, config in spoilt.items():
        assert any(finding.endswith(f"| {topic}") and next(iter(config)) in finding for finding in settings)
    assert "Check FAILED: 5 dangers" in rig.cli("check").stdout


def write_in_a_transaction(rig, id, topic, **options):
    producer = rig.producer(transactional_id=id)
    producer.init_transactions(30)
    producer.begin_transaction()
    producer.produce(topic, b"{}", b"s", 0, **options)
    assert producer.flush(30) == 0
    return producer


def test_a_lost_marker_is_a_danger_at_once_and_an_idle_producer_only_a_warning(rig, kafka):
    topics = rig.topics
    create_all(rig)
    for id, topic in ((f"{topics.prefix}-0", topics.decisions), ("platform", topics.hypotheses)):
        write_in_a_transaction(rig, id, topic).commit_transaction(30)
    wait_for(lambda: all(batches(segment(kafka, topic))[-1].marker for topic in topics.all[:2]), "the markers")
    assert statuses(check(rig)) == LOCAL
    with stopped(kafka):
        assert [cut_marker(kafka, topic) for topic in topics.all[:2]] == ["commit"] * 2
    ours, theirs = wait_for(lambda: len(dangers := found(check(rig), "danger")) == 2 and dangers, "both coordinators")
    assert (rig.ends(topics.decisions)[0], rig.ends(topics.decisions, "end")[0]) == (0, 1)
    assert f"the transaction of {topics.prefix}-0 from offset 0 hangs" in ours
    assert ("layerfdr repair" in ours, "kafka-transactions.sh" in ours) == (True, False)
    assert f"abort --topic {topics.hypotheses} --partition 0 --start-offset 0" in theirs

    idle = write_in_a_transaction(rig, "idle", topics.hypotheses, timestamp=1)
    report = check(rig)
    (warning,) = found(report, "warning", "hanging transactions")
    assert ("the transaction of idle" in warning, len(found(report, "danger"))) == (True, 2)
    idle.abort_transaction(30)


@pytest.mark.long
def test_kafka_4_3_with_defaults_too_large_for_it(make_rig, tmp_path, monkeypatch):
    monkeypatch.setattr("layerfdr.operations.local_kafka.broker.KAFKA_VERSION", "4.3.2")
    settings = {"transaction.state.log.replication.factor": 3, "transaction.max.timeout.ms": 20_000}
    with LocalKafka(tmp_path / "kafka", settings=settings) as kafka:
        *_, no_coordinator, timeout, version = found(check(make_rig(kafka.bootstrap)), "danger")
        kafka.stop(patience=0)
    assert "no broker coordinates transactions" in no_coordinator
    assert "transaction.state.log.replication.factor is 3, and must not exceed the live brokers, 1" in no_coordinator
    assert "transaction.max.timeout.ms=20000" in timeout
    assert ("Kafka 4.3" in version, "KAFKA-20734" in version) == (True, True)


@pytest.mark.long
def test_a_new_clusters_coordinator_is_given_time_to_load(make_rig, tmp_path, monkeypatch):
    """The check's own first question makes the offsets topic. With no pause, its next one comes during the load."""
    monkeypatch.setattr(probes, "_PAUSE", 0)
    monkeypatch.setattr(probes, "PATIENCE", 60)
    with LocalKafka(tmp_path / "kafka", settings={"offsets.topic.num.partitions": 50}) as kafka:
        create_all(rig := make_rig(kafka.bootstrap, partitions=1))
        assert statuses(check(rig)) == LOCAL
        kafka.stop(patience=0)


@pytest.mark.long
def test_where_transactions_must_be_short_it_warns_and_a_repair_runs(make_rig, tmp_path):
    with LocalKafka(tmp_path / "kafka", settings={"transaction.max.timeout.ms": 60_000}) as kafka:
        rig = make_rig(kafka.bootstrap, partitions=1)
        rig.send([(b"s", b'{"id": "a", "p_value": 0.5}')])
        assert "appended 1 decision" in rig.repair()
        assert "leaves `layerfdr repair` 60 s" in str(found(check(rig), "warning", "transactions"))
        kafka.stop(patience=0)


@pytest.mark.long
def test_a_cluster_that_goes_away_meanwhile_does_not_pass(make_rig, own_kafka, monkeypatch):
    rig, kafka = make_rig(own_kafka.bootstrap), own_kafka
    survey = checking.Survey(rig.cluster.connection, rig.topics, None, None)
    monkeypatch.setattr("layerfdr.streaming.kafka.cluster.TIMEOUT", 1.0)
    monkeypatch.setattr("layerfdr.streaming.kafka.open_transactions.TIMEOUT", 1.0)
    kafka.stop(patience=0)
    with pytest.raises(Unavailable, match="cannot list the brokers"):
        checking.check(survey)


@pytest.mark.slow
def test_it_exits_with_2_if_it_cannot_look():
    result = layerfdr("check", "--json", "--bootstrap", f"127.0.0.1:{free_port()}")
    report = json.loads(result.stdout)
    assert (result.returncode, report["verdict"], report["findings"]) == (2, "cannot_look", [])
    assert "cannot reach Kafka" in report["cannot_look"]
