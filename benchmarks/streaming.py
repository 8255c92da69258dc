"""Measurements of programs that run against the broker."""

import http.client
import itertools
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import orjson
import psutil
from confluent_kafka import Consumer, TopicPartition

from benchmarks.programs import command
from benchmarks.workload import Workload
from tests.support import LAYERFDR, wait_for
from tests.support.rig import INTAKE, WRITE_TOKEN, Rig, Worker, source_of

#: A repair audits the whole log, and then replays each damaged partition. Here that is one of the four.
REPAIR = ("repair", "--partition", "0")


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

    def throughput(self, name, workload, partitions=4, workers=1):
        with self.rig(workload, partitions) as rig:
            return drain(rig, name, workload, workers)

    def beside(self, name, workload):
        """layerfdr's rate over that of another release, with both running at once."""
        with self.rig(workload) as ours, self.rig(workload) as theirs:
            start(ours, "layerfdr"), start(theirs, name)
            decided, _ = side_by_side((ours, theirs), workload)
            for rig in (ours, theirs):
                rig.drained(1800)
                workload.check(rig)
        return decided[0] / decided[1]

    def results(self, workload):
        """As `throughput`, for experiments. A look writes no decision, so the worker is asked how far it has got."""
        with self.rig(workload) as rig:
            worker, samples = start(rig, "layerfdr"), [(0, 0)]
            inputs = sum(rig.ends(rig.topics.hypotheses).values())

            def finished():
                if (done := worker.metric("layerfdr_records_total")) > samples[-1][1]:
                    samples.append((time.perf_counter(), done))
                return done == inputs

            wait_for(finished, f"{inputs:,} records of experiments", seconds=1800, pause=0.25)
            workload.check(rig)
            return Result(rate(samples, inputs) * workload.results_for_each_record, peak_mib(worker))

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
        with self.rig() as rig, rig.load():
            timeout = {"LAYERFDR_SESSION_TIMEOUT": str(session_timeout)}
            worker = start(rig, "layerfdr", **timeout)
            rig.flowing()
            worker.kill()
            start(rig, "layerfdr", **timeout)
            return rig.flowing()

    def delay(self, name, seconds):
        """Median and 99th percentile, in ms, from produce to committed decision at 200 a second."""
        warm_up, count = 2000, 2000 + 200 * seconds
        with self.rig() as rig:
            start(rig, name, COMMIT_MS="100")
            producer, sent, arrived = rig.producer(linger_ms=0), {}, {}
            consumer = _decisions_consumer(rig)

            def produce():
                began = time.perf_counter()
                for n, (key, value) in enumerate(Workload(count).records()):
                    time.sleep(max(0, began + n / 200 - time.perf_counter()))
                    sent[f"h{n}"] = time.perf_counter()
                    producer.produce(rig.topics.hypotheses, value, key)
                    producer.poll(0)

            def consume():
                if (message := consumer.poll(0.1)) is not None and not message.error():
                    arrived[orjson.loads(message.value())["id"]] = time.perf_counter()
                return len(arrived) == count

            threading.Thread(target=produce, daemon=True).start()
            wait_for(consume, f"{name}'s decisions", seconds + 120, pause=0)
            consumer.close()
            Workload(count).check(rig)
        return np.percentile([1000 * (arrived[f"h{n}"] - sent[f"h{n}"]) for n in range(warm_up, count)], [50, 99])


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


def drain(rig, name, workload, workers=1):
    """The rate over the last 70% of the backlog, which leaves out the start. The programs go on running."""
    programs = [start(rig, name, f"w{n}") for n in range(workers)]
    samples = [(0, 0)]
    inputs = sum(rig.ends(rig.topics.hypotheses).values())

    def finished():
        assert all(program.process.poll() is None for program in programs), programs[0].log
        if (done := sum(rig.ends(rig.topics.decisions).values())) > samples[-1][1]:
            samples.append((time.perf_counter(), done))
        return done >= workload.count and time.perf_counter() - samples[-1][0] > 1.5  # markers count as offsets

    wait_for(finished, f"{name} to decide {inputs:,} records", seconds=1800, pause=0.05)
    result = Result(rate(samples, workload.count), max(map(peak_mib, programs)))
    if name == "copy loop":
        assert len(rig.read(rig.topics.decisions)) == workload.count
    else:
        workload.check(rig)
    return result


def side_by_side(rigs, backlog):
    """Each rig's worker drains the backlog at once, so that the machine's drift touches all alike.

    Returns the records that each decided in the same time, and its CPU time for each record.
    """

    def reach(share):
        def progress():
            done = np.array([sum(rig.ends(rig.topics.decisions).values()) for rig in rigs])
            return done.max() >= share * backlog.count and [done]

        (done,) = wait_for(progress, f"{share:.0%} of the backlog", seconds=1800, pause=0.1)
        return done, np.array([sum(psutil.Process(rig.workers[0].process.pid).cpu_times()[:2]) for rig in rigs])

    (first, began), (last, ended) = reach(0.3), reach(0.98)
    return last - first, (ended - began) / (last - first)


def rate(samples, count):
    """Each sample is a time, and how much of `count` was done by then."""
    began, first = next(sample for sample in samples if sample[1] >= 0.3 * count)
    ended, last = next(sample for sample in samples if sample[1] >= count)
    assert ended > began, "the backlog is too small to measure: raise --scale"
    return (last - first) / (ended - began)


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


def command_cost(rig, *arguments):
    """A command's seconds and peak MiB."""
    began, peak = time.perf_counter(), 0
    command = Worker([*LAYERFDR, *arguments], rig.directory / "command.log", os.environ | rig.environment)
    rig.workers.append(command)
    while command.process.poll() is None:
        with suppress(IndexError):  # it has just ended
            peak = peak_mib(command)
        time.sleep(0.05)
    assert command.process.returncode == 0, command.log
    return time.perf_counter() - began, peak
