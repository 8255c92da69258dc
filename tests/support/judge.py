"""Judging a run from outside: plain `read_committed` consumers, beside an engine that nothing disturbed."""

import json
from collections import Counter, defaultdict

from confluent_kafka import Consumer, KafkaError, TopicPartition, murmur2

from layerfdr import Refusal
from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.records import parse
from layerfdr.streaming.kafka.reader import headers_of
from tests.support import wait_for


def read_topic(config, topic, isolation="read_committed"):
    """Every message, by partition, as a consumer that knows nothing of layerfdr reads them."""
    consumer = Consumer(
        config
        | {"group.id": "judge", "isolation.level": isolation, "enable.partition.eof": True, "enable.auto.commit": False}
        | {"fetch.wait.max.ms": 20, "fetch.queue.backoff.ms": 10}
    )
    try:
        partitions = sorted(consumer.list_topics(topic, timeout=30).topics[topic].partitions)
        consumer.assign([TopicPartition(topic, partition, -2) for partition in partitions])
        messages, ended = {partition: [] for partition in partitions}, set()

        def read_more():
            for message in consumer.consume(5000, 0.02):
                if not message.error():
                    messages[message.partition()].append(message)
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    ended.add(message.partition())
            return len(ended) == len(partitions)

        wait_for(read_more, f"the end of {topic}", seconds=180, pause=0)
        return messages
    finally:
        consumer.close()


def stored_experiments(changelog):
    """The session and the number of each experiment that would have a record left after compaction."""
    kept = {message.key(): message.value() is not None for message in changelog}
    keys = [key.decode().split("/", 3) for key in kept if kept[key] and key.startswith(b"experiment/")]
    return {(session, int(number)) for _, number, _, session in keys}


def verdicts_in(decisions):
    """How many of these messages give each verdict."""
    return Counter(json.loads(each.value())["verdict"] for each in decisions if b'"verdict":' in each.value())


def check_exactly_once(config, topics):
    """Asserts that the outputs are just those that the input calls for, and that only running experiments are stored.

    Returns how many outputs there are of each kind.
    """
    inputs, decisions, dead_letters, changelog = (read_topic(config, topic) for topic in topics.all)
    due, arrived, counts = defaultdict(list), defaultdict(list), Counter()
    for partition, messages in inputs.items():
        engine, expected, refused = Engine(), [], []
        for message in messages:
            key, value, offset = message.key(), message.value(), message.offset()
            origin = dict(headers_of(message) or ()).get("layerfdr.origin", b"")
            if origin.startswith(topics.hypotheses.encode()):
                arrived[int(origin.split(b":")[1]), partition].append((int(origin.split(b":")[2]), key, value))
            record = parse(value, key)
            if record.session and (home := murmur2(record.session.encode(), len(inputs))) != partition:
                due[partition, home].append((offset, key, value))
                continue
            outcome = engine.apply(record, {"partition": partition, "offset": offset})
            expected += [(record.session.encode(), decision) for decision in decisions_in(outcome)]
            if isinstance(outcome, Refusal):
                refused.append((offset, outcome.code, key, value and value[: 2**18]))

        for (key, decision), message in zip(expected, decisions[partition], strict=True):
            assert (message.key(), json.loads(message.value())) == (key, decision.to_dict())
        letters = [(dict(letter.headers()), letter.key(), letter.value()) for letter in dead_letters[partition]]
        assert refused == [
            (int(notes["__connect.errors.offset"]), notes["layerfdr.code"].decode(), key, value)
            for notes, key, value in letters
        ]
        running = {(name, each.number) for name, s in engine.open.items() for each in s.experiments.running.values()}
        assert stored_experiments(changelog[partition]) == running
        counts.update(decisions=len(expected), dead_letters=len(refused))
    assert arrived == due
    return counts + Counter(forwarded=sum(map(len, due.values())))
