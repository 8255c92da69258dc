"""Reading from a broker whose tiered storage is slower than the client's wait, as Kafka 3.6 and 3.7 serve it."""

import socket
import socketserver
import struct
import threading
from contextlib import contextmanager, suppress

import pytest

from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.reader import Reader
from tests.support import wait_for

_FETCH, _REMOTE_READ_MS, _RECORDS = 1, 400, 20


def fields_of_fetch(request, topic):
    """Where its wait and its one partition's offset stand: in aiokafka's version 11, or librdkafka's, from 15."""
    version, body = int.from_bytes(request[2:4]), 10 + int.from_bytes(request[8:10])
    if version >= 15:
        return body + 1, body + 48
    return body + 4, request.index(topic.encode(), body) + len(topic) + 12


@contextmanager
def slow_storage(bootstrap, topic, versions):
    """A relay to the real broker. A fetch of old records that waits too briefly gets none, and no error.

    Gives its address, and the waits that were in vain.
    """
    (host, port), in_vain = bootstrap.split(":"), []

    def request(frame):
        if int.from_bytes(frame[:2]) == _FETCH and int.from_bytes(frame[2:4]) in versions:
            wait_at, offset_at = fields_of_fetch(frame, topic)
            wait, offset = struct.unpack_from(">i", frame, wait_at)[0], struct.unpack_from(">q", frame, offset_at)[0]
            if wait < _REMOTE_READ_MS and offset < _RECORDS:
                in_vain.append(wait)
                return frame[:offset_at] + _RECORDS.to_bytes(8) + frame[offset_at + 8 :]
        return frame

    def answer(frame):
        return frame.replace(*(host.encode() + n.to_bytes(4) for n in (int(port), relay.server_address[1])))

    def pump(source, target, change):
        with suppress(OSError), source.makefile("rb") as frames:
            while size := frames.read(4):
                target.sendall(size + change(frames.read(int.from_bytes(size))))
            target.shutdown(socket.SHUT_RDWR)

    class Link(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection((host, int(port))) as broker:
                threading.Thread(target=pump, args=(broker, self.request, answer), daemon=True).start()
                pump(self.request, broker, request)

    with socketserver.ThreadingTCPServer((host, 0), Link) as relay:
        relay.daemon_threads = True
        threading.Thread(target=relay.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"{host}:{relay.server_address[1]}", in_vain
        finally:
            relay.shutdown()


@pytest.fixture
def rig(make_rig, bootstrap):
    rig = make_rig(bootstrap, partitions=1)
    rig.send([(b"s", b'{"id": %d, "p_value": 0.5}' % n) for n in range(_RECORDS)])
    return rig


READS = {
    "one partition": lambda reader, topic: [raw[0] for raw in next(reader.read(topic, 0, 0, _RECORDS))],
    "several": lambda reader, topic: [m.offset() for m in next(reader.read_all(topic, {0: 0}, {0: _RECORDS}))],
}


@pytest.mark.parametrize("read", READS)
def test_a_reader_waits_longer_until_the_records_come(rig, read):
    topic = rig.topics.hypotheses
    with (
        slow_storage(rig.bootstrap, topic, range(15, 99)) as (address, in_vain),
        Reader(Connection(address), hops=True) as reader,
    ):
        assert READS[read](reader, topic) == list(range(_RECORDS))
        assert in_vain


def test_so_does_a_worker(rig):
    with slow_storage(rig.bootstrap, rig.topics.hypotheses, [11]) as (address, in_vain):
        worker = rig.worker(env={"LAYERFDR_BOOTSTRAP": address}).ready()
        wait_for(lambda: rig.checkpoints() == {0: _RECORDS}, "the decisions", 20)
        worker.stop()
    assert 150 in in_vain
