"""The limit for one Python process: a transactional copy that reads nothing and writes a decision-sized record."""

import os

import confluent_kafka as ck

prefix, boot = os.environ["LAYERFDR_PREFIX"], os.environ["LAYERFDR_BOOTSTRAP"]
consumer = ck.Consumer(
    {
        "bootstrap.servers": boot,
        "group.id": prefix,
        "auto.offset.reset": "earliest",
        "enable.auto.commit": False,
        "fetch.queue.backoff.ms": 10,
    }
)
producer = ck.Producer(
    {
        "bootstrap.servers": boot,
        "transactional.id": prefix,
        "compression.type": "lz4",
        "linger.ms": 1,
        "retry.backoff.ms": 5,
    }
)
producer.init_transactions(30)
consumer.subscribe([prefix + ".hypotheses"])
topic = prefix + ".decisions"
while True:
    if messages := consumer.consume(20_000, 0.005):
        producer.begin_transaction()
        for m in messages:
            producer.produce(topic, m.value() * 4, m.key(), m.partition())
        producer.send_offsets_to_transaction(
            consumer.position(consumer.assignment()), consumer.consumer_group_metadata()
        )
        producer.commit_transaction()
