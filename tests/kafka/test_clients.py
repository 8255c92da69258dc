"""The publisher and the subscriber, on a broker that stops and whose files are looked into."""

import asyncio

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from layerfdr.client import Publisher
from layerfdr.local.broker import LocalKafka
from tests.support.damage import batch_starts, segment


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    """A test that stops it starts it again."""
    with LocalKafka(tmp_path_factory.mktemp("clients")) as broker:
        yield broker
        broker.stop(patience=0)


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
