"""Measurements of programs that run against the broker."""

import http.client
import itertools
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import orjson
import psutil
from confluent_kafka import Consumer, TopicPartition

from benchmarks.programs import command
from benchmarks.turns import Runner, race
from benchmarks.workload import Experiments, Workload
from tests.support import wait_for
from tests.support.rig import INTAKE, WRITE_TOKEN, Rig, Worker, source_of

#: The records a second at which delays are measured.
_PACE = 200


@dataclass
class Run:
    workload: Workload
    name: str = "layerfdr"
    partitions: int = 4
    workers: int = 1


@dataclass
class Result:
    rate: float
    peak_mib: float


class Bench:
    def __init__(self, kafka, directory):
        self._kafka, self._directory, self._numbers = kafka, directory, itertools.count()

    @contextmanager
    def rig(self, workload=None, partitions=4):
        """New topics, with the workload waiting in them."""
        prefix = f"b{next(self._numbers)}"
        with Rig(self._kafka.bootstrap, prefix, self._directory / prefix, partitions) as rig:
            for topic in rig.topics.all[:2]:
                rig.topics.create(rig.cluster, topic, partitions, 1)
            producer = rig.producer(compression_type="lz4", linger_ms=50, queue_buffering_max_messages=0)
            for key, value in workload.records() if workload else ():
                producer.produce(rig.topics.hypotheses, value, key)
            assert producer.flush(300) == 0
            yield rig
        ours = [
            topic
            for topic in rig.admin.list_topics(timeout=30).topics
            if topic.startswith((f"{prefix}.", f"{prefix}-"))
        ]
        for deleted in rig.admin.delete_topics(ours).values():
            deleted.result()
        shutil.rmtree(rig.directory)

    def disk_bytes(self, topic):
        return sum(path.stat().st_size for path in self._kafka.directory.glob(f"data/{topic}-[0-9]*/*.log"))

    def race(self, *runs):
        """A result for each. They take turns."""
        with ExitStack() as stack:
            return drain(*((stack.enter_context(self.rig(run.workload, run.partitions)), run) for run in runs))

    def intake(self, workload):
        """The rate at which two callers, with 5,000 records in each request, get them decided."""
        lines = [value for _, value in workload.records()]
        # Each caller has half of the sessions, so that each session's order is kept.
        halves = [
            [b"\n".join(half[n : n + 5000]) for n in range(0, len(half), 5000)] for half in (lines[::2], lines[1::2])
        ]
        with self.rig() as rig:
            worker, began = start(rig, "layerfdr", **INTAKE).ready(), time.perf_counter()
            with ThreadPoolExecutor() as pool:
                statuses = pool.map(lambda bodies: {worker.post(body)[0] for body in bodies}, halves)
                assert list(statuses) == [{202}] * 2
            wait_for(lambda: worker.metric("layerfdr_decisions_total") == workload.count, "the decisions", 600)
            seconds = time.perf_counter() - began
            workload.check(rig)
            return Result(workload.count / seconds, peak_mib(worker))

    def waiting(self, count):
        """The median delays, in ms, of requests that wait and of records through Kafka alone, which take turns."""
        with self.rig() as rig:
            worker = start(rig, "layerfdr", **INTAKE).ready()
            caller = http.client.HTTPConnection(worker.url.removeprefix("http://"))
            producer, consumer = rig.producer(linger_ms=0), _decisions_consumer(rig)
            delays = [], []
            for n, (key, value) in enumerate(Workload(2 * count).records()):
                began = time.perf_counter()
                if n % 2:
                    producer.produce(rig.topics.hypotheses, value, key)
                else:
                    caller.request("POST", "/api/records?wait=30", value, {"Authorization": f"Bearer {WRITE_TOKEN}"})
                    assert orjson.loads(caller.getresponse().read())["outcomes"][0]["decisions"]
                    delays[0].append(time.perf_counter() - began)
                assert orjson.loads(consumer.poll(30).value())["id"] == f"h{n}"
                if n % 2:
                    delays[1].append(time.perf_counter() - began)
                time.sleep(0.005)
            consumer.close()
        return [1000 * np.median(each[count // 3 :]) for each in delays]

    def restart_seconds(self, session_timeout):
        """From a SIGKILL under load until a new process on the same disk has committed in every partition."""
        with self.rig() as rig, rig.load(rate=1500, pause=0.1):
            timeout = {"LAYERFDR_SESSION_TIMEOUT": str(session_timeout)}
            worker = start(rig, "layerfdr", **timeout)
            rig.flowing()
            worker.kill()
            start(rig, "layerfdr", **timeout)
            return rig.flowing()

    def hand_over_seconds(self, session_timeout, how):
        """From that signal to one of two workers until the other has committed in every partition."""
        with self.rig() as rig, rig.load(rate=1500, pause=0.1):
            workers = [start(rig, "layerfdr", name, LAYERFDR_SESSION_TIMEOUT=str(session_timeout)) for name in "ab"]
            for worker in workers:
                worker.owning(rig.partitions // 2)
            rig.flowing()
            began = time.perf_counter()
            workers[0].process.send_signal(how)
            workers[0].process.wait()
            rig.flowing(session_timeout + 60)
            return time.perf_counter() - began

    def delays(self, names, turns):
        """For each program the median and the 99th percentile, in ms, from produce to committed decision.

        They take turns of a second at 200 records a second, after half as many turns to warm up.
        """
        warm_up = (turns + 1) // 2
        workload, delays = Workload(_PACE * (warm_up + turns)), [[] for _ in names]
        records = list(workload.records())
        with ExitStack() as stack:
            clients = []
            for name in names:
                rig = stack.enter_context(self.rig())
                start(rig, name, COMMIT_MS="100")
                clients.append((rig, rig.producer(linger_ms=0), stack.enter_context(closing(_decisions_consumer(rig)))))
            for first in range(0, len(records), _PACE):
                for own, client in zip(delays, clients, strict=True):
                    own += _paced_delays(*client, records[first : first + _PACE])
            for rig, _, _ in clients:
                workload.check(rig)
        return [np.percentile(own[_PACE * warm_up :], [50, 99]) for own in delays]


def _paced_delays(rig, producer, consumer, records):
    sent, arrived = {}, {}

    def produce():
        began = time.perf_counter()
        for n, (key, value) in enumerate(records):
            id = orjson.loads(value)["id"]
            time.sleep(max(0, began + n / _PACE - time.perf_counter()))
            sent[id] = time.perf_counter()
            producer.produce(rig.topics.hypotheses, value, key)
            producer.poll(0)

    def consume():
        if (message := consumer.poll(0.1)) is not None and not message.error():
            arrived[orjson.loads(message.value())["id"]] = time.perf_counter()
        return len(arrived) == len(records)

    threading.Thread(target=produce, daemon=True).start()
    wait_for(consume, f"the decisions in {rig.topics.decisions}", 120, pause=0)
    return [1000 * (arrived[id] - sent[id]) for id in sent]


def _decisions_consumer(rig):
    consumer = Consumer(rig.config | {"group.id": "delay", "fetch.wait.max.ms": 100})
    consumer.assign([TopicPartition(rig.topics.decisions, n, 0) for n in range(rig.partitions)])
    return consumer


def start(rig, name, folder="a", **variables):
    environment = os.environ | rig.environment | variables | {"LAYERFDR_DATA_DIR": str(rig.directory / folder)}
    if release := name.partition("layerfdr ")[2]:
        name, environment["PYTHONPATH"] = "layerfdr", str(source_of(release, rig.directory))
    rig.workers.append(Worker(command(name), rig.directory / f"{folder}.log", environment))
    return rig.workers[-1]


def drain(*entries):
    """Each entry is a rig and its run. The programs go on running."""
    runners = [_runner(rig, run) for rig, run in entries]
    race(runners)
    _settle([rig for rig, _ in entries])
    results = []
    for (rig, run), runner in zip(entries, runners, strict=True):
        results.append(Result(runner.rate * run.workload.results_for_each_record, max(map(peak_mib, runner.programs))))
        run.workload.check(rig)
    return results


def _runner(rig, run):
    programs = [start(rig, run.name, f"w{n}", LAYERFDR_SESSION_TIMEOUT="30") for n in range(run.workers)]
    if not isinstance(run.workload, Experiments):
        return Runner(programs, lambda: _decided(rig), run.workload.count)
    inputs = sum(rig.ends(rig.topics.hypotheses).values())
    if run.workload.looks > 1:  # a look writes no decision, so the worker is asked how far it has got
        return Runner(programs, lambda: programs[0].metric("layerfdr_records_total"), inputs)
    return Runner(programs, lambda: _decided(rig) / run.workload.results_for_each_record, inputs)


def _decided(rig):
    """A little too many, since markers have offsets too."""
    return sum(rig.ends(rig.topics.decisions).values())


def _settle(rigs):
    decided = None
    while decided != (decided := list(map(_decided, rigs))):
        time.sleep(1.5)


def peak_mib(program):
    status = Path(f"/proc/{program.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def idle_share(program, seconds):
    """The share of one core that it uses."""
    process = psutil.Process(program.process.pid)
    process.cpu_percent()
    time.sleep(seconds)
    return process.cpu_percent() / 100


def recovery_seconds(rig):
    """From starting a process on an empty disk until it has recovered all the partitions."""
    began = time.perf_counter()
    worker = start(rig, "layerfdr", "empty")
    wait_for(lambda: worker.log.count("recovered in") == rig.partitions, "recovery", 600, pause=0.02)
    return time.perf_counter() - began


def audit_seconds(rig):
    began, result = time.perf_counter(), rig.cli("audit", timeout=1800)
    assert result.returncode == 0, result.stdout + result.stderr
    return time.perf_counter() - began
