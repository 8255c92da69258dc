import pytest

from layerfdr import LayerFDRError
from layerfdr.client import Publisher
from layerfdr.streaming.commit.deployment import prepare
from tests.support import layerfdr
from tests.support.brokers import brokers


def test_new_topics_keep_everything(rig):
    prepare(rig.cluster, rig.topics, 3, 1)
    assert [info.partitions for info in rig.cluster.describe(*rig.topics.all).values()] == [3] * 4
    assert list(rig.topics.dangers(rig.cluster)) == []
    assert rig.cluster.config(rig.topics.changelog)["cleanup.policy"] == "compact"


def test_existing_topics_that_would_destroy_the_audit_trail_are_warned_of(rig, caplog):
    topics = rig.topics
    rig.cluster.create(topics.hypotheses, 2, 1, {"retention.ms": "86400000"})
    rig.cluster.create(topics.decisions, 2, 1, {"cleanup.policy": "compact"})
    assert prepare(rig.cluster, topics, None, 1).partitions == 2
    assert f"{topics.hypotheses} has retention.ms=86400000: retention will destroy the audit trail" in caplog.text
    assert f"{topics.decisions} has cleanup.policy=compact" in caplog.text


def partitions(rig):
    return [info.partitions for info in rig.cluster.expect(rig.topics.hypotheses, seconds=0.5).values()]


def test_on_one_broker_a_sender_that_comes_first_says_what_it_has_fixed(rig):
    flags = "--bootstrap", rig.bootstrap, "--prefix", rig.topics.prefix
    first, second = (layerfdr("send", "-", *flags, input="id,p\na,0.5\n") for _ in "ab")
    assert f"Created topic {rig.topics.hypotheses} with 4 partitions, a count that can never change" in first.stderr
    assert (first.returncode, second.returncode, "Created" in second.stderr, partitions(rig)) == (0, 0, False, [4])


@pytest.mark.long
def test_on_several_it_must_be_told_the_count(make_rig, tmp_path, monkeypatch, caplog):
    with brokers(tmp_path, 2) as (kafka, _):
        rig, other = make_rig(kafka.bootstrap), make_rig(kafka.bootstrap)
        with pytest.raises(LayerFDRError, match=r"could never change.*--partitions"):
            Publisher(rig.bootstrap, rig.topics.prefix)
        assert partitions(rig) == []
        Publisher(rig.bootstrap, rig.topics.prefix, partitions=6)
        assert (partitions(rig), "default replication" in caplog.text) == ([6], True)
        Publisher(rig.bootstrap, rig.topics.prefix)

        monkeypatch.setenv("LAYERFDR_PARTITIONS", "many")
        with pytest.raises(LayerFDRError, match="LAYERFDR_PARTITIONS must be a whole number"):
            Publisher(other.bootstrap, other.topics.prefix)
        monkeypatch.setenv("LAYERFDR_PARTITIONS", "3")
        Publisher(other.bootstrap, other.topics.prefix)
        assert partitions(other) == [3]
