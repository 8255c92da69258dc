"""librdkafka's own hang is too rare to wait for, so here a consumer's `close` is made to block."""

import subprocess
import sys
from threading import Event

import pytest
from confluent_kafka import Consumer

from layerfdr.client import Subscriber
from layerfdr.streaming.kafka import closing
from layerfdr.streaming.kafka.reader import Reader


@pytest.mark.parametrize("kind", ["reader", "subscriber", "member"])
def test_a_close_that_hangs_is_left_behind(rig, kind, monkeypatch, caplog):
    released, closed = Event(), Event()

    class Hanging(Consumer):
        def close(self):
            released.wait(60)
            super().close()
            closed.set()

    monkeypatch.setattr(
        "layerfdr.streaming.kafka.reader.Consumer" if kind == "reader" else "layerfdr.client.Consumer", Hanging
    )
    monkeypatch.setattr(closing, "_MEMBER_SECONDS" if kind == "member" else "_SECONDS", 0.1)
    rig.topics.create(rig.cluster, rig.topics.decisions, 1, 1)
    if kind == "reader":
        Reader(rig.cluster.connection).close()
    else:
        Subscriber(rig.bootstrap, rig.topics.prefix, group=rig.topics.prefix if kind == "member" else None).close()
    assert not closed.is_set()
    assert "has not closed within 0.1 s" in caplog.text
    released.set()
    assert closed.wait(60)


def test_an_error_in_closing_reaches_the_caller():
    class Failing:
        def close(self):
            raise ValueError("no")

    with pytest.raises(ValueError, match="no"):
        closing.close_consumer(Failing())


@pytest.mark.parametrize("late", ["atexit.register(close_consumer, Noisy())", "kept = reading(); next(kept)"])
def test_a_consumer_is_closed_while_python_exits(late):
    program = f"""
import atexit, os
from layerfdr.streaming.kafka.closing import close_consumer

class Noisy:
    def close(self, write=os.write):
        write(1, b"closed")

def reading(close=close_consumer, consumer=Noisy()):
    try:
        yield
    finally:
        close(consumer)

{late}
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60, check=True)
    assert (result.stdout, result.stderr) == (b"closed", b"")
