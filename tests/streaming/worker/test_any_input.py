"""Any producer, any bytes."""

import asyncio
import json
import random

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy
from rocksdict import AccessType, Options, Rdict

from layerfdr.streaming.formats.outputs import home
from tests.support.feeds import BAD_VALUES, WRAPPINGS, encode, hypothesis
from tests.support.schemas import validate


def opening(session, **settings):
    return encode({"type": "open", "session": session, "layers": ["team"], **settings})


def test_records_on_the_wrong_partition_go_home_in_order(rig):
    producer = rig.producer(partitioner="consistent_random")
    sessions = [f"s{n}" for n in range(12)]
    for session in sessions:
        for key, name in ((session.encode(), session), (b"wrong", session + "-wrong-key")):
            tests = [encode(hypothesis(session=name, id=n)) for n in range(50)]
            rig.send([(key, value) for value in [opening(name, method="lond"), *tests]], producer)
    rig.send([(None, encode(hypothesis(session="keyless", id=n))) for n in range(200)], producer)
    typo = [(None, opening("typo", methd="lond")), (None, encode(hypothesis(session="typo")))]
    rig.send(typo, partition=(home("typo", 4) + 1) % 4)
    rig.worker()
    counts = rig.verify()
    assert (counts["decisions"], counts["dead_letters"]) == (24 * 50 + 200, 2)
    assert counts["forwarded"] > 500
    for decision in (json.loads(message.value()) for message in rig.read(rig.topics.decisions)):
        if decision["session"] != "keyless":
            assert (decision["method"], decision["seq"]) == ("lond", int(decision["id"]) + 1)


def test_every_compression_and_every_envelope(rig):
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        wrapped = [wrap(hypothesis(id=f"{codec}-{name}-{n}")) for name, wrap in WRAPPINGS.items() for n in range(20)]
        rig.send([(b"s", value) for value in wrapped], rig.producer(compression_type=codec, linger_ms=100))
    worker = rig.worker("a", "--log-level", "debug")
    assert rig.verify() == {"decisions": 4 * 20 * len(WRAPPINGS)}
    assert "aiokafka cannot read" not in worker.log


def test_each_bad_record_is_one_dead_letter_and_stops_nothing(rig):
    noise = random.Random(0).randbytes
    bad = [value for value, _ in BAD_VALUES] + [noise(1_048_400)]
    rig.send([(b"s", opening("s"))])
    rig.send([(b"s", value) for value in bad], headers=[("trace", b"abc"), ("empty", None)])
    rig.send([(b"s", b"x" * 30_000_000)], rig.producer(compression_type="zstd"))
    rig.send([(b"s", encode(hypothesis()))])
    rig.worker()
    assert rig.verify() == {"decisions": 1, "dead_letters": len(bad) + 1}
    letters = [message.headers() for message in rig.read(rig.topics.dead_letters)]
    assert letters[0][:2] == [("trace", b"abc"), ("empty", None)]
    assert dict(letters[-1])["layerfdr.truncated"] == b"value had 30000000 bytes"
    assert [dict(notes)["layerfdr.code"].decode() for notes in letters[:-2]] == [code for _, code in BAD_VALUES]
    for notes in letters:
        validate("dead-letter", {name: note and note.decode() for name, note in notes})


def test_a_huge_key_or_header_is_cut_from_its_dead_letter(rig):
    noise = random.Random(0).randbytes
    rig.send([(noise(1_048_000), encode(hypothesis()))])
    rig.send([(None, encode(hypothesis()))], headers=[("big", noise(1_048_000))])
    rig.worker()
    rig.drained()
    assert [dict(m.headers())["layerfdr.code"] for m in rig.read(rig.topics.dead_letters)] == [b"too_large"] * 2
    assert rig.audit()[0] == 0


def test_a_header_name_that_is_not_utf8(rig, monkeypatch):
    """No Python client will send one, so aiokafka's is given a name that encodes wrongly."""

    class Broken(str):
        def encode(self, *arguments):
            return b"\xff\xfe"

    async def send(*values):
        async with AIOKafkaProducer(bootstrap_servers=rig.bootstrap) as producer:
            for value in values:
                await producer.send_and_wait(rig.topics.hypotheses, value, b"s", headers=[(Broken("ab"), b"x")])

    for module in ("producer", "message_accumulator"):
        monkeypatch.setattr(f"aiokafka.producer.{module}.DefaultRecordBatchBuilder", _DefaultRecordBatchBuilderPy)
    records = [(b"s", encode(hypothesis(id=n))) for n in range(3)]
    rig.send(records[:1])
    asyncio.run(send(records[1][1], b"rubbish"))
    rig.send(records[2:])
    worker = rig.worker("a", "--log-level", "debug")
    assert rig.verify() == {"decisions": 3, "dead_letters": 1}
    assert "aiokafka cannot read" in worker.log


@pytest.mark.parametrize("count", [100_000, pytest.param(1_000_000, marks=pytest.mark.long)])
def test_more_ids_and_discovered_groups_than_a_kafka_record_holds(make_rig, bootstrap, count):
    rig = make_rig(bootstrap, partitions=1)

    def record(n, p=None):
        text = b'{"id": "h%d", "p_value": %b, "groups": {"team": "g%d"}}'
        return b"big", text % (n, p or (b"0.5" if n % 10 else b"0"), n // 10)

    def keys_on_disk():
        (current,) = (rig.directory / "new").rglob("CURRENT")
        with Rdict(str(current.parent), Options(raw_mode=True), access_type=AccessType.read_only()) as db:
            return sum(1 for _ in db.keys())  # noqa: SIM118

    worker = rig.worker()
    rig.send(map(record, range(count)), rig.producer(compression_type="lz4"))
    rig.drained()
    worker.stop()
    assert max(len(message.value()) for message in rig.read(rig.topics.changelog)) < 1_000_000

    worker = rig.worker("new").ready()
    fresh = (b"big", encode({"id": "last", "p_value": 0.5, "groups": {"team": "g7"}}))
    rig.send([record(0), record(count - 1), record(count // 2, b"0.25"), fresh])
    rig.drained()
    summary = json.loads(rig.cli("status", "big").stdout)
    assert (summary["tests"], summary["layers"]["team"]["discoveries"]) == (count + 1, count // 10)
    assert summary["dead_letters"] == {"conflicting_id": 1}

    rig.send([(b"big", encode({"type": "close"}))])
    rig.drained()
    worker.stop()
    latest = {message.key(): message.value() for message in rig.read(rig.topics.changelog)}
    assert sum(len(value or b"") for value in latest.values()) < 1000
    assert keys_on_disk() == 3


def test_names_of_the_greatest_length_keep_the_changelog_under_the_limit(make_rig, bootstrap):
    rig = make_rig(bootstrap, partitions=1)
    tests = [hypothesis(id=f"{n:01024}", p_value=0, groups={"team": f"{n:01024}"}) for n in range(3000)]
    rig.send([(b"s", encode(test)) for test in tests], rig.producer(compression_type="zstd", linger_ms=200))
    rig.worker()
    assert rig.verify() == {"decisions": 3000}
    assert 400_000 < max(len(message.value()) for message in rig.read(rig.topics.changelog)) < 1_000_000


def test_a_copy_of_the_input_under_a_new_prefix_is_decided_as_before(rig, make_rig):
    """This is the backup that docs/operating.md describes."""
    rig.send(rig.feed.opens() + rig.feed.take(2000), rig.producer(partitioner="consistent_random"))
    rig.worker()
    rig.drained()
    restored = make_rig(rig.bootstrap)
    producer = restored.producer()
    for m in rig.read(rig.topics.hypotheses):
        producer.produce(restored.topics.hypotheses, m.value(), m.key(), m.partition(), headers=m.headers())
    assert producer.flush(30) == 0
    restored.worker()
    assert restored.verify()["forwarded"] > 0
    assert restored.audit()[1]["sessions"] == rig.audit()[1]["sessions"]
