"""`layerfdr broker` and `dev`, which bring their own Kafka."""

import os
import signal
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import psutil
import pytest

from layerfdr.operations.local_kafka.broker import LocalKafka, free_port
from tests.support import LAYERFDR, json_lines, layerfdr, wait_for
from tests.support.rig import Worker

NO_JAVA = {"PATH": "", "JAVA_HOME": ""}


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*arguments):
        command = [*LAYERFDR, *map(str, arguments), "--data-dir", str(tmp_path / "data")]
        started.append(Worker(command, tmp_path / f"{len(started)}.log", os.environ | NO_JAVA))
        started[-1].wait_for_log("Kafka is ready", 240)  # the first run downloads it
        return started[-1]

    yield start
    for program in started:
        program.discard()


def java_of(program):
    (java,) = [child for child in psutil.Process(program.process.pid).children() if child.name() == "java"]
    return java


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.broker
def test_data_stays_between_runs_and_no_process_does(start, tmp_path):
    port, results = free_port(), tmp_path / "results.csv"
    results.write_text("id,p\na,0.0001\nb,0.4\n")
    there = {"LAYERFDR_BOOTSTRAP": f"127.0.0.1:{port}"}

    broker = start("broker", "--port", port)
    java = java_of(broker)
    assert layerfdr("send", results, env=there).returncode == 0
    second = layerfdr("broker", "--port", free_port(), "--data-dir", tmp_path / "data")
    assert (second.returncode, "another local Kafka" in second.stderr) == (2, True)
    broker.kill()
    wait_for(lambda: ended(java), "Kafka to die with its parent")

    dev = start("dev", "--port", port, "--http-port", 0).ready()
    java = java_of(dev)
    wait_for(lambda: dev.api("")["total"], "the session")
    assert [d["discovery"] for d in json_lines(layerfdr("tail", "--no-follow", env=there).stdout)] == [True, False]
    dev.stop(signal.SIGINT)
    assert ended(java)
    assert "Traceback" not in dev.log


@pytest.mark.broker
@pytest.mark.long
def test_dev_ends_when_its_kafka_has_died(start):
    dev = start("dev", "--port", free_port(), "--http-port", 0, "--partitions", 1).ready()
    java_of(dev).kill()
    assert "the local Kafka has stopped" in dev.refusal()


def test_a_port_that_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = layerfdr("broker", "--port", taken.getsockname()[1], "--data-dir", tmp_path)
    assert result.returncode == 2
    assert "choose another with --port" in result.stderr


def test_a_free_port_is_offered_to_nobody_else():
    ports = {free_port() for _ in range(500)}  # by chance alone, Linux would repeat about 18
    assert len(ports) == 500
    for _ in range(500):
        with socket.create_server(("127.0.0.1", 0)) as other:
            assert other.getsockname()[1] not in ports
    for port in ports:
        socket.create_server(("127.0.0.1", port)).close()


@pytest.mark.broker
@pytest.mark.long
def test_the_controller_keeps_off_the_port_that_was_asked_for(tmp_path, monkeypatch):
    asked, offered = free_port(), []

    def unluckiest_port():
        try:
            socket.create_server(("127.0.0.1", asked)).close()
            offered.append(asked)
        except OSError:
            offered.append(free_port())
        return offered[-1]

    monkeypatch.setattr("layerfdr.operations.local_kafka.broker.free_port", unluckiest_port)
    with LocalKafka(tmp_path, asked) as kafka:
        socket.create_connection(("127.0.0.1", asked)).close()
        kafka.stop(patience=0)
    assert len(offered) == 1
    assert asked not in offered


def download(tmp_path, **environment):
    environment = {"HOME": str(tmp_path), "LAYERFDR_CACHE_DIR": str(tmp_path / "cache"), **environment}
    environment |= {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
    result = layerfdr("broker", "--port", free_port(), "--data-dir", tmp_path, env=environment)
    assert (result.returncode, list((tmp_path / "cache").glob("kafka-*"))) == (2, [])
    assert "Traceback" not in result.stderr
    return result.stderr


def test_no_network_is_said_clearly(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        mirror = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        message = download(tmp_path, LAYERFDR_MAVEN_MIRROR=mirror)
    assert f"cannot download Apache Kafka from {mirror}" in message
    assert "refused" in message


def test_the_users_maven_mirror_is_asked_and_its_password_is_not_shown(tmp_path):
    asked = []

    class Empty(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, self.headers["Authorization"]))
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Empty) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        (tmp_path / ".m2").mkdir()
        (tmp_path / ".m2" / "settings.xml").write_text(
            f"<settings><mirrors><mirror><id>any</id><url>http://127.0.0.1:{server.server_port}/other</url>"
            "<mirrorOf>*</mirrorOf></mirror>"  # Maven prefers the exact id, wherever it stands
            f"<mirror><id>m</id><url>http://127.0.0.1:{server.server_port}/maven</url>"
            "<mirrorOf>central</mirrorOf></mirror></mirrors><servers><server><id>m</id><username>me</username>"
            "<password>hunter2</password></server></servers></settings>"
        )
        message = download(tmp_path, LAYERFDR_MAVEN_MIRROR="")
        server.shutdown()
    assert asked[0][0].startswith("/maven/org/apache/kafka/")
    assert asked[0][1] == "Basic bWU6aHVudGVyMg=="
    assert "hunter2" not in message
