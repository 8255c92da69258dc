from layerfdr.commit.guards import prepare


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
