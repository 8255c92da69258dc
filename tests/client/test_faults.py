"""The publisher and the subscriber, on a broker that stops and whose files are looked into."""

import asyncio
import json
import time

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from confluent_kafka import ConsumerGroupTopicPartitions, KafkaException
from confluent_kafka import TopicPartition as Place

from layerfdr import LayerFDRError, Session
from layerfdr.client import Publisher, Subscriber
from layerfdr.errors import Damaged
from layerfdr.operations.local_kafka.broker import LocalKafka
from layerfdr.streaming.kafka.cluster import Unavailable
from layerfdr.streaming.kafka.group_start import _NO_COORDINATOR
from tests.support import wait_for
from tests.support.configs import set_config
from tests.support.damage import batch_starts, replace_bytes, segment
from tests.support.tuned import tuned_cluster


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    """A test that stops it starts it again."""
    with LocalKafka(tmp_path_factory.mktemp("clients")) as broker:
        yield broker
        broker.stop(patience=0)


def restart(kafka):
    kafka.launch()
    kafka.wait_until_ready()


def test_each_compression_reaches_the_log_and_aiokafka_reads_it(make_rig, kafka):
    rig, value = make_rig(kafka.bootstrap, partitions=1), b"very compressible " * 100
    rig.create_input()
    codecs = {None: 3, "none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}  # as a batch's attributes number them
    for name in codecs:
        with Publisher(rig.bootstrap, rig.topics.prefix, properties=name and {"compression.type": name}) as publisher:
            publisher.send_bytes("s", value)
    log = segment(kafka, rig.topics.hypotheses).read_bytes()
    assert [log[start + 22] & 7 for start in batch_starts(log)] == list(codecs.values())

    async def read():
        async with AIOKafkaConsumer(**rig.cluster.connection.aiokafka(), auto_offset_reset="earliest") as consumer:
            consumer.assign([TopicPartition(rig.topics.hypotheses, 0)])
            return [(await asyncio.wait_for(consumer.getone(), 30)).value for _ in codecs]

    assert asyncio.run(read()) == [value] * len(codecs)


@pytest.fixture
def decided(make_rig, kafka):
    """Two partitions of decisions, for the test itself to write."""
    rig = make_rig(kafka.bootstrap, partitions=2)
    rig.topics.create(rig.cluster, rig.topics.decisions, 2, 1)
    return rig


def decide(rig, id, partition=0):
    decision = json.dumps(Session().test(id, 0.80001).to_dict())
    rig.send([(b"s", decision)], topic=rig.topics.decisions, partition=partition)


def members(rig, group):
    """A new broker's coordinator may still be loading, and then nobody has joined."""
    try:
        return rig.admin.describe_consumer_groups([group])[group].result().members
    except KafkaException as error:
        if error.args[0].code() not in _NO_COORDINATOR:
            raise
        return []


def test_a_group_that_starts_at_the_end_misses_nothing_during_its_first_restart(decided):
    rig, prefix = decided, decided.topics.prefix
    decide(rig, "too old")
    Subscriber(rig.bootstrap, prefix, group=prefix, from_start=False).close()
    decide(rig, "a", 0)
    decide(rig, "b", 1)
    with Subscriber(rig.bootstrap, prefix, group=prefix, from_start=False) as decisions:
        assert {decisions.poll(30).id for _ in "ab"} == {"a", "b"}


def test_so_does_one_that_joins_a_group_which_is_at_work_and_has_no_offsets(decided):
    """As beside a member of release 0.1.0. Kafka then takes no offset from a client that has not joined yet."""
    rig, group = decided, decided.topics.prefix
    quick = tuned_cluster(rig.bootstrap, {"heartbeat.interval.ms": 100})

    def offsets():
        found = rig.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)])[group].result()
        return {place.partition: place.offset for place in found.topic_partitions}

    with Subscriber(quick, group, group=group) as first:
        wait_for(lambda: first.poll(0.1) or any(m.assignment.topic_partitions for m in members(rig, group)), "a member")
        second = Subscriber(quick, group, group=group, from_start=False)
        assert offsets() == {}
    with second:
        decide(rig, "a")
        assert second.poll(30).id == "a"
        assert offsets() == {0: 0, 1: 0}


def test_a_group_whose_offsets_have_gone_skips_nothing_in_silence(decided, caplog):
    """They take a minute at least to expire, and deleting the group leaves Kafka in the same state."""
    rig, group = decided, decided.topics.prefix
    Subscriber(rig.bootstrap, group, group=group, from_start=False).close()
    decide(rig, "missed", 1)
    Subscriber(rig.bootstrap, group, group=group, from_start=False).close()
    assert not caplog.records
    wait_for(lambda: not rig.admin.delete_consumer_groups([group])[group].exception(), "the group to go")
    Subscriber(rig.bootstrap, group, group=group, from_start=False).close()
    assert "passes over 1 offsets" in caplog.text
    assert "offsets.retention.minutes" in caplog.text

    partly = group + "-partly"
    place = ConsumerGroupTopicPartitions(partly, [Place(rig.topics.decisions, 0, 0)])
    rig.admin.alter_consumer_group_offsets([place])[partly].result()
    with Subscriber(rig.bootstrap, group, group=partly, from_start=False) as decisions:
        assert decisions.poll(30).id == "missed"


def test_a_member_that_always_pauses_for_too_long_goes_on_with_the_next_decision(decided):
    rig, group = decided, decided.topics.prefix
    for id in "abc":
        decide(rig, id)
    impatient = {"max.poll.interval.ms": 1000, "session.timeout.ms": 1000, "heartbeat.interval.ms": 100}
    with Subscriber(tuned_cluster(rig.bootstrap, impatient), group, group=group) as decisions:
        for id in "ab":
            assert decisions.poll(30).id == id
            wait_for(lambda: not members(rig, group), "the group to drop it")
        assert decisions.poll(30).id == "c"


def test_a_subscriber_stops_for_good_at_a_flipped_byte_and_says_where(decided, kafka):
    rig, topic = decided, decided.topics.decisions
    for id in "abc":
        decide(rig, id)
    replace_bytes(
        kafka, topic, 0, *(json.dumps({"id": "b", "seq": 1, "p_value": p})[1:-1].encode() for p in (0.80001, 0.10001))
    )
    unchecked = tuned_cluster(rig.bootstrap, {"check.crcs": False})
    with Subscriber(unchecked, rig.topics.prefix) as decisions:
        assert [decisions.poll(30).p_value for _ in "abc"] == [0.80001, 0.10001, 0.80001]

    def stops(decisions):
        with pytest.raises(Damaged) as error:
            decisions.poll(30)
        return (error.value.topic, error.value.partition, error.value.offset) == (topic, 0, 1)

    for group in (None, rig.topics.prefix):
        with Subscriber(rig.bootstrap, rig.topics.prefix, group=group) as decisions:
            assert (decisions.poll(30).id, stops(decisions), stops(decisions)) == ("a", True, True)
    with Subscriber(rig.bootstrap, rig.topics.prefix, group=rig.topics.prefix) as decisions:
        assert stops(decisions)


def publish(publisher, numbers):
    for number in numbers:
        publisher.send("s", number, 0.5, meta="x" * 3000 if number == 11 else None)


def arrived(rig):
    return [int(json.loads(message.value())["id"]) for message in rig.read(rig.topics.hypotheses)]


def test_an_outage_leaves_no_gap_in_what_a_publisher_sent(make_rig, kafka, monkeypatch):
    """Beside it is one whose records time out, as librdkafka's do by default."""
    rig, control = make_rig(kafka.bootstrap, partitions=1), make_rig(kafka.bootstrap, partitions=1)
    rig.create_input()
    publisher, failed = Publisher(rig.cluster, rig.topics.prefix), []
    plain = control.producer(enable_gapless_guarantee=True, message_timeout_ms=2000)
    publish(publisher, [1])
    publisher.flush()
    control.send([(b"s", b'{"id": 1}')], plain)

    kafka.stop(patience=0)
    publish(publisher, [2, 3])
    plain.produce(control.topics.hypotheses, b'{"id": 2}', on_delivery=lambda error, _: failed.append(error))
    with monkeypatch.context() as patch:
        patch.setattr("layerfdr.client._PATIENCE", 3.0)
        with pytest.raises(Unavailable, match=r"not answered for 3 s; the last cause: .*(refused|isconnect)"):
            publisher.flush()
    wait_for(lambda: plain.poll(0.1) and failed, "the other's timeout")
    restart(kafka)

    publish(publisher, [4])
    publisher.flush()
    control.send([(b"s", b'{"id": 4}')], plain)
    assert (arrived(control), arrived(rig)) == ([1, 4], [1, 2, 3, 4])


def test_nothing_follows_a_record_that_kafka_refused_until_all_is_sent_again(make_rig, kafka):
    rig = make_rig(kafka.bootstrap, partitions=1)
    rig.cluster.create(rig.topics.hypotheses, 1, 1, {"max.message.bytes": "1000"})
    one_by_one = tuned_cluster(rig.bootstrap, {"batch.num.messages": 1, "compression.type": "none"})
    publisher = Publisher(one_by_one, rig.topics.prefix)
    with pytest.raises(LayerFDRError, match="too large"), publisher:
        publish(publisher, range(1, 101))
    assert arrived(rig) == list(range(1, 11))

    set_config(rig.admin, "topic", rig.topics.hypotheses, {"max.message.bytes": "1000000"})
    wait_for(lambda: rig.cluster.config(rig.topics.hypotheses)["max.message.bytes"] == "1000000", "the new limit")
    with publisher:
        publish(publisher, range(1, 101))
    assert arrived(rig) == [*range(1, 11), *range(1, 101)]


def test_nor_a_record_that_failed_unseen_while_its_topic_was_gone(make_rig, kafka):
    """librdkafka fails it without asking a broker, and takes records again once the topic is back."""
    rig = make_rig(kafka.bootstrap, partitions=1)
    rig.create_input()
    quick = {"topic.metadata.propagation.max.ms": 0, "topic.metadata.refresh.interval.ms": 100, "linger.ms": 3000}
    publisher, witness = (Publisher(tuned_cluster(rig.bootstrap, quick), rig.topics.prefix) for _ in "ab")
    publish(publisher, [1])
    publish(witness, [1])
    rig.admin.delete_topics([rig.topics.hypotheses])[rig.topics.hypotheses].result()
    with pytest.raises(LayerFDRError, match="Unknown"):
        witness.flush()
    time.sleep(1)  # ten refreshes, so that the other has missed the topic too
    rig.create_input()
    with witness:
        publish(witness, [0])

    with pytest.raises(LayerFDRError, match="Unknown"):
        publish(publisher, [2])
    with publisher:
        publish(publisher, [1, 2])
    assert arrived(rig) == [0, 1, 2]
