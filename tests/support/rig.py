"""One prefix on a real broker, with real worker processes and a load to put on them."""

import itertools
import json
import os
import re
import signal
import sys
import tarfile
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from click.testing import CliRunner
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from layerfdr.cli import layerfdr as program
from layerfdr.operations.local_kafka.tether import Tethered
from layerfdr.streaming.kafka.checkpoints import last_checkpoint
from layerfdr.streaming.kafka.cluster import Cluster, Unavailable
from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.streaming.kafka.topics import Topics
from tests.support import LAYERFDR, ROOT, layerfdr, wait_for
from tests.support.feeds import Feed
from tests.support.judge import check_exactly_once, read_topic

WRITE_TOKEN = "let-me-write"
#: The environment of a worker that takes records over HTTP.
INTAKE = {"LAYERFDR_HTTP_WRITE_TOKEN": WRITE_TOKEN}
#: That of a worker whose death another must notice. One that comes back on the same disk does not need it.
SOON_MISSED = {"LAYERFDR_SESSION_TIMEOUT": "6"}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def source_of(release, directory):
    """Each archive is `git archive <release's commit>:processor`."""
    if not (folder := directory / f"layerfdr-{release}").exists():
        with tarfile.open(ROOT / "tests" / "release" / "sources" / f"{release}.tar.xz") as archive:
            archive.extractall(folder, filter="data")
    return folder


class Worker:
    def __init__(self, command, log, environment):
        self._child, self._log = Tethered(command, log, environment=environment), log
        self.process = self._child.process

    @property
    def log(self):
        return self._log.read_text()

    def wait_for_log(self, pattern, seconds=60):
        def look():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.log)
            assert match or not ended, f"the worker ended without logging {pattern!r}:\n{self.log}"
            return match

        return wait_for(look, f"{pattern!r} in {self._log}", seconds)

    @property
    def url(self):
        return f"http://127.0.0.1:{self.wait_for_log(r'dashboard at http://[^:]+:([0-9]+)')[1]}"

    def get(self, path, method="GET", **headers):
        """The status and the body."""
        try:
            with _DIRECT.open(urllib.request.Request(self.url + path, None, headers, method=method), timeout=30) as r:
                return r.status, r.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def post(self, body, query="", **headers):
        """Bytes, or what JSON can hold, to the intake. The status, the answer and its headers."""
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        headers = {"Authorization": f"Bearer {WRITE_TOKEN}", **headers}
        try:
            answer = _DIRECT.open(urllib.request.Request(f"{self.url}/api/records{query}", data, headers), timeout=60)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            return answer.status, json.load(answer), answer.headers

    def api(self, path):
        status, body = self.get("/api/sessions" + path)
        assert status == 200, body
        return json.loads(body)

    def metric(self, name):
        return sum(map(float, re.findall(rf"^{re.escape(name)}(?:{{.*}})? (\S+)$", self.get("/metrics")[1], re.M)))

    def listening(self):
        return [link.laddr for link in psutil.Process(self.process.pid).net_connections() if link.status == "LISTEN"]

    def connected_ports(self):
        """Those that it has called, which leaves out the clients of its HTTP server."""
        links, served = psutil.Process(self.process.pid).net_connections(), self.listening()
        return {link.raddr.port for link in links if link.raddr and link.laddr not in served}

    def ready(self):
        wait_for(lambda: self.process.poll() is not None or self.get("/readyz")[0] == 200, f"readiness ({self._log})")
        assert self.process.poll() is None, self.log
        return self

    def owning(self, partitions):
        """Waits until it decides just that many."""
        wait_for(lambda: self.metric("layerfdr_partitions") == partitions, f"{partitions} partitions")
        return self.ready()

    def kill(self):
        assert self.process.poll() is None, self.log
        self.discard()
        assert self.process.returncode == -signal.SIGKILL

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        assert self.process.wait(60) == 0, self.log

    def refusal(self):
        """Waits for it to stop by itself, and returns its reason."""
        assert self.process.wait(60) == 2, self.log
        assert "Traceback" not in self.log
        return self.log.splitlines()[-1]

    def discard(self):
        self.process.kill()
        self._child.stop()


class Rig:
    def __init__(self, bootstrap, prefix, directory, partitions=4, replication=1, properties=None):
        self.bootstrap, self.topics, self.directory, self.partitions = bootstrap, Topics(prefix), directory, partitions
        self.cluster = Cluster(Connection(bootstrap, properties))
        self.config = self.cluster.connection.librdkafka()
        self.admin = AdminClient(self.config)
        self.environment = {
            "LAYERFDR_BOOTSTRAP": bootstrap,
            "LAYERFDR_PREFIX": prefix,
            "LAYERFDR_PARTITIONS": str(partitions),
            "LAYERFDR_REPLICATION": str(replication),
            "LAYERFDR_SESSION_TIMEOUT": "30",  # so that a busy machine does not cause a rebalance
            "LAYERFDR_HTTP_PORT": "0",
        }
        self.feed, self.workers, self._replication, self._numbers = Feed(), [], replication, itertools.count()
        directory.mkdir(parents=True)

    def __enter__(self):
        return self

    def __exit__(self, kind, *exception):
        for worker in self.workers:
            worker.discard()

    def cli(self, *arguments, env=None, **options):
        return layerfdr(*arguments, env=self.environment | (env or {}), **options)

    def worker(self, name="a", *arguments, fault=None, env=None, release=None):
        """`name` is its data directory. `fault` is (point, nth, action), as in faulty_worker.py.

        `release` runs that earlier release's own code.
        """
        if release:
            env = {"PYTHONPATH": str(source_of(release, self.directory)), **(env or {})}
        command = [sys.executable, str(Path(__file__).with_name("faulty_worker.py")), *fault] if fault else LAYERFDR
        command = [*map(str, command), "worker", "--data-dir", str(self.directory / name), *arguments]
        log = self.directory / f"{name}-{next(self._numbers)}.log"
        self.workers.append(Worker(command, log, os.environ | self.environment | (env or {})))
        return self.workers[-1]

    def create_input(self):
        if not self.cluster.describe(self.topics.hypotheses):
            self.topics.create(self.cluster, self.topics.hypotheses, self.partitions, self._replication)

    def delete(self, topic):
        self.admin.delete_topics([topic])[topic].result()
        wait_for(lambda: not self.cluster.describe(topic), f"the deletion of {topic}")

    def producer(self, **config):
        self.create_input()
        safe = {"enable.idempotence": True, "partitioner": "murmur2_random", "message.max.bytes": 10**8}
        producer = Producer(self.config | safe | {name.replace("_", "."): value for name, value in config.items()})
        producer.list_topics(self.topics.hypotheses, timeout=30)  # spares the first record a wait of half a second
        return producer

    def send(self, records, producer=None, topic=None, **options):
        """Sends (key, value) pairs, and waits for them to arrive."""
        producer, errors = self.producer() if producer is None else producer, []
        for count, (key, value) in enumerate(records):
            producer.produce(
                topic or self.topics.hypotheses, value, key, on_delivery=lambda e, _: errors.append(e), **options
            )
            if count % 20_000 == 19_999:
                producer.flush(200)
        assert producer.flush(200) == 0
        assert not any(errors), next(filter(None, errors))

    @contextmanager
    def load(self, rate=300, most=300_000, pause=0.25):
        """A steady load, through librdkafka's default partitioner, so that much of it must be forwarded.

        All of it is judged afterwards, so a higher rate makes a test that is slow already slower still. Each burst
        causes some eight transactions, which cost far more than its records do, so a shorter `pause` does the same.
        """
        producer, done, failures = self.producer(partitioner="consistent_random"), threading.Event(), []
        if not self.feed.count:
            self.send(self.feed.opens() + self.feed.take(1000), producer)  # every kind of record, however short it is

        def produce():
            try:
                while self.feed.count < most and not done.wait(pause):
                    self.send(self.feed.take(int(rate * pause)), producer)
            except Exception as error:
                failures.append(error)

        thread = threading.Thread(target=produce, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
        assert not failures

    def ends(self, topic, which="committed"):
        return self.cluster.offsets(topic, range(self.partitions), which)

    def checkpoints(self):
        topic, ends = self.topics.changelog, self.ends(self.topics.changelog)
        with Reader(self.cluster.connection, hops=True) as reader:
            return {n: last_checkpoint(reader, topic, n, 0, end).offset for n, end in ends.items()}

    def flowing(self, seconds=60):
        """Waits until every partition has committed input that had not been sent when this was called."""
        began = time.monotonic()
        ends = self.until(lambda: self.ends(self.topics.hypotheses, "end"), "the input's leaders", seconds)
        self.until(lambda: all(at > ends[n] for n, at in self.checkpoints().items()), "flow", seconds)
        return time.monotonic() - began

    def drained(self, seconds=90):
        """Waits until all input is decided, and that can be read. `seconds` is for each step, not for all."""
        reached = None

        def step():
            ends = self.ends(self.topics.hypotheses, "end")
            checkpoints = self.checkpoints()
            done = checkpoints == ends == self.ends(self.topics.hypotheses, "end") and self._all_marked()
            return (done or checkpoints != reached) and (done, checkpoints)

        while True:
            done, reached = self.until(step, "the workers to catch up", seconds)
            if done:
                return
            time.sleep(0.2)

    def _all_marked(self):
        """A commit's markers reach its topics one by one."""
        return all(self.ends(topic) == self.ends(topic, "end") for topic in self.topics.written)

    def until(self, condition, what, seconds, pause=0.2):
        def attempt():
            with suppress(Unavailable):
                return self.cluster.describe(self.topics.changelog) and condition()

        return wait_for(attempt, f"{what} (logs in {self.directory})", seconds, pause)

    def read(self, topic, isolation="read_committed"):
        return [message for part in read_topic(self.config, topic, isolation).values() for message in part]

    def aborted(self, topic):
        return len(self.read(topic, "read_uncommitted")) - len(self.read(topic))

    def audit(self, *arguments):
        """In this process, which saves a second each time."""
        result = CliRunner().invoke(program, ["audit", "--json", *arguments], env=self.environment)
        return result.exit_code, json.loads(result.stdout)

    def repair(self, *arguments, **options):
        """What it prints."""
        result = self.cli("repair", *arguments, **options)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def verify(self, seconds=90):
        """Exactly once, judged from outside; and the audit says so too."""
        self.drained(seconds)
        counts = check_exactly_once(self.config, self.topics)
        status, report = self.audit()
        assert (status, report["lag"], report["findings"]) == (0, 0, [])
        assert counts == {name: report[name] for name in ("decisions", "dead_letters", "forwarded") if report[name]}
        assert not any("Traceback" in worker.log for worker in self.workers)
        return counts
