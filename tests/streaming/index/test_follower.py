"""Following a changelog that is repaired, cut short or damaged."""

import pytest

from layerfdr.engine.versions import FORMAT
from layerfdr.errors import Damaged
from layerfdr.reporting.sessions import summaries
from layerfdr.streaming.formats import changelog, keys
from layerfdr.streaming.index.follower import SessionFollower
from tests.support import damage, wait_for
from tests.support.session_records import head_record


def checkpoint(*terms, base=0):
    """Each term is an id and its start."""
    record = changelog.Checkpoint(FORMAT, terms=tuple(changelog.Term(*term) for term in terms), base=base)
    return keys.CHECKPOINT, changelog.encode(record)


FIRST_OWNER = checkpoint((1, 0))


def follow(rig):
    rig.topics.create(rig.cluster, rig.topics.changelog, 1, 1)
    return SessionFollower(rig.cluster, rig.topics)


def commit(rig, *transactions):
    producer = rig.producer(transactional_id=rig.topics.prefix, compression_type="none", linger_ms=0)
    producer.init_transactions(30)
    for records in transactions:
        producer.begin_transaction()
        rig.send(records, producer, rig.topics.changelog)
        producer.commit_transaction(30)
    wait_for(lambda: rig.ends(rig.topics.changelog) == rig.ends(rig.topics.changelog, "end"), "the marker")


def counts(follower):
    assert follower.refresh()
    return {entry["session"]: entry["tests"] for entry in summaries(follower.index, "")}


def test_a_tombstone_counts_once_its_checkpoint_has_come(make_rig, bootstrap):
    follower = follow(rig := make_rig(bootstrap, partitions=1))
    commit(rig, [head_record("a", 1), head_record("b", 1), FIRST_OWNER])
    assert (counts(follower), follower.latest()) == ({"a": 1, "b": 1}, "b")
    commit(rig, [head_record("a", 2), (b"session/b", None), (b"unheard-of", b"?"), (b"receipt", None)])
    assert counts(follower) == {"a": 1, "b": 1}
    commit(rig, [FIRST_OWNER])
    assert (counts(follower), follower.latest()) == ({"a": 2}, "a")


def test_what_is_too_large_to_hold_is_written_before_its_checkpoint_and_marked(make_rig, bootstrap):
    follower = follow(rig := make_rig(bootstrap, partitions=1))
    large = changelog.Chunks(0, bytes(500_000))
    commit(rig, [head_record(f"s{n}", chunks=large) for n in range(30)])
    assert 0 < len(counts(follower)) < 30
    assert not follower.is_whole("s0")
    commit(rig, [FIRST_OWNER])
    assert (len(counts(follower)), follower.is_whole("s0")) == (30, True)


def test_it_outlives_a_lost_tail_and_reports_damage_until_a_repair(make_rig, own_kafka):
    rig = make_rig(own_kafka.bootstrap, partitions=1)
    topic, followers = rig.topics.changelog, [follow(rig) for _ in range(3)]
    commit(rig, [head_record("kept", 1), FIRST_OWNER], [head_record("kept", 2), head_record("lost"), FIRST_OWNER])
    assert [counts(follower) for follower in followers] == [{"kept": 2, "lost": 0}] * 3
    with damage.stopped(own_kafka):
        cut = damage.cut_transactions(own_kafka, topic)
    assert counts(followers[0]) == {"kept": 1}
    next_owner = checkpoint((1, 0), (2, cut - 1))
    commit(rig, [head_record("new"), next_owner], [head_record("new", 1), next_owner])  # beyond the old end
    assert counts(followers[1]) == {"kept": 1, "new": 1}

    commit(rig, [head_record("spoilt"), next_owner], [head_record("beyond"), next_owner])
    damage.replace_bytes(own_kafka, topic, 0, b"spoilt", b"SPOILT")
    for _ in range(2):
        with pytest.raises(Damaged, match=topic):
            followers[2].refresh()
    assert followers[2].index.names(9) == ["kept", "new"]
    base = rig.ends(topic)[0]
    commit(rig, [head_record("kept", 3), checkpoint((3, base), base=base)])
    assert [counts(follower) for follower in (*followers, follow(rig))] == [{"kept": 3}] * 4
