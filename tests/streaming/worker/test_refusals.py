"""A worker stops, with the cause and the remedy, when going on would give wrong decisions."""

import json

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.formats import changelog
from tests.support import wait_for


def done(futures):
    return [future.result() for future in futures.values()]


@pytest.fixture
def running(rig):
    rig.send(rig.feed.opens() + rig.feed.take(500))
    worker = rig.worker()
    rig.drained()
    return worker


def delete(rig, topic):
    done(rig.admin.delete_topics([topic]))
    wait_for(lambda: not rig.cluster.describe(topic), "the deletion")


def empty(rig, topic):
    done(rig.admin.delete_records([TopicPartition(topic, n, -1) for n in range(rig.partitions)]))


def test_a_changed_partition_count(rig, running):
    done(rig.admin.create_partitions([NewPartitions(rig.topics.hypotheses, 6)]))
    for reason in (running.refusal(), rig.worker().refusal()):
        assert "partition count" in reason
        assert "new --prefix" in reason
    assert rig.audit()[0] == 2
    done(rig.admin.create_partitions([NewPartitions(topic, 6) for topic in rig.topics.all[1:]]))
    wait_for(lambda: {info.partitions for info in rig.cluster.describe(*rig.topics.all).values()} == {6}, "growth")
    assert "changed from 4 to 6" in rig.worker("new").refusal()


def test_input_removed_before_it_was_decided(rig, running):
    running.stop()
    rig.send(rig.feed.take(100))
    empty(rig, rig.topics.hypotheses)
    assert "removed before it was decided" in rig.worker().refusal()


def test_input_removed_after_it_was_decided_does_no_harm(rig, running):
    running.stop()
    empty(rig, rig.topics.hypotheses)
    rig.worker("new").ready()
    rig.send(rig.feed.take(100))
    rig.drained()
    assert rig.audit()[1]["cannot_tell"].startswith("the input is truncated")


def test_a_missing_changelog(rig, running):
    delete(rig, rig.topics.changelog)
    assert "changelog" in running.refusal()
    reason = rig.worker("new").refusal()
    assert "changelog" in reason
    assert "layerfdr repair" in reason


def test_a_changelog_that_was_made_again(rig, running):
    running.stop()
    delete(rig, rig.topics.changelog)
    rig.topics.create(rig.cluster, rig.topics.changelog, 4, 1)
    assert "has been emptied" in rig.worker("new").refusal()


def test_an_emptied_changelog(make_rig, bootstrap):
    rig = make_rig(bootstrap)
    rig.cluster.create(rig.topics.changelog, 4, 1, {"cleanup.policy": "compact,delete", "retention.ms": "86400000"})
    rig.send(rig.feed.take(100))
    worker = rig.worker()
    rig.drained()
    assert "retention will destroy the state" in worker.log
    empty(rig, rig.topics.changelog)
    for reason in (worker.refusal(), rig.worker().refusal()):
        assert "has been emptied" in reason


def test_an_input_topic_that_was_made_again(rig, running):
    running.stop()
    delete(rig, rig.topics.hypotheses)
    rig.create_input()
    assert "state of another input" in rig.worker("new").refusal()
    for topic in rig.topics.all[1:]:
        delete(rig, topic)
    assert "belongs to another input topic" in rig.worker().refusal()


def test_state_of_a_newer_format(rig, running):
    running.stop()
    newer = changelog.pack({"format": FORMAT + 1, "shape": "unknown"})
    rig.send([(b"session/s0", newer)], topic=rig.topics.changelog, partition=0)
    assert f"newer than this release reads ({FORMAT}). Upgrade" in rig.worker().refusal()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": FORMAT + 1}, "Upgrade layerfdr"),
        ({"prefix": "x"}, "another prefix"),
        ({"cluster": "x"}, "another cluster"),
    ],
)
def test_a_data_directory_that_is_not_this_workers(rig, change, cause):
    identity = rig.directory / "a" / "worker" / "identity.json"
    identity.parent.mkdir(parents=True)
    identity.write_text(json.dumps({"format": 1, "prefix": rig.topics.prefix, "cluster": rig.cluster.id} | change))
    assert cause in rig.worker().refusal()
    assert not rig.cluster.describe(*rig.topics.all)


def test_a_data_directory_that_is_held_or_damaged(rig, running):
    assert "another worker holds" in rig.worker().refusal()
    running.stop()
    assert "another prefix" in rig.worker("a", "--prefix", "other").refusal()
    (rig.directory / "a" / "worker" / "identity.json").write_text("rubbish")
    assert "no readable identity.json" in rig.worker().refusal()


def test_a_session_timeout_that_the_broker_refuses(rig):
    assert "--session-timeout" in rig.worker("a", "--session-timeout", "3000").refusal()
