"""Measurements of the library and of `layerfdr decide`, in CPU time."""

import compileall
import os
import subprocess
import sys
import time

import numpy as np
import orjson

from benchmarks.programs import RELEASES
from benchmarks.workload import p_values
from layerfdr import Session
from tests.support import ROOT
from tests.support.rig import source_of

_TURNS = 5
# Programs that any release can run. Each ends by printing its CPU time and its count of discoveries.
ONE_BY_ONE = """
import random, sys, time
from layerfdr import Session
rng, test = random.Random(0), Session("lond").test
stream = [(f"h{n}", rng.random() * (1e-5 if rng.random() < 0.05 else 1)) for n in range(int(sys.argv[1]))]
began = time.process_time()
found = sum([test(id, p_value=p).discovery for id, p in stream])
print(time.process_time() - began, found)
"""
_DECIDE = """
import resource, subprocess, sys
command = [sys.executable, "-P", "-m", "layerfdr", "decide", sys.argv[1], "--layers", "team,metric"]
found = subprocess.run(command, capture_output=True, check=True).stdout.count(b'"discovery":true')
print(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), found)
"""


def beside_releases(program, arguments, folder, count):
    """Today's rate for these `count` results, and its ratio to each release's. They take turns, for medians."""
    sources = [ROOT / "processor", *(source_of(each, folder) for each in RELEASES)]
    for source in sources:
        compileall.compile_dir(source, quiet=1)  # as an install does
    environments = [os.environ | {"PYTHONPATH": str(source)} for source in sources]
    command = [sys.executable, "-P", "-c", program, *map(str, arguments)]
    outputs = [[subprocess.check_output(command, env=each).split() for each in environments] for _ in range(_TURNS)]
    seconds, found = np.array(outputs, dtype=float).T
    assert found.min() == found.max() > 0, found
    ratios = np.median(seconds[1:] / seconds[0], axis=1)
    return count / np.median(seconds[0]), dict(zip(RELEASES, ratios, strict=True))


def table(count, folder):
    rng, path = np.random.default_rng(0), folder / "table.csv"
    columns = rng.integers(0, 200, count), rng.integers(0, 30, count), rng.normal(size=count), p_values(count, rng)
    with path.open("w") as file:
        print("id,team,metric,change,p_value", file=file)
        for n, (team, metric, change, p) in enumerate(zip(*columns, strict=True)):
            print(f"h{n},team{team},metric{metric},{change:.4f},{p:.6g}", file=file)
    return beside_releases(_DECIDE, [path], folder, count)


def as_columns(count):
    column = p_values(count, np.random.default_rng(0))
    return count / _least_seconds(lambda: Session("lond").test_many(column))


def looks(workload):
    records = [orjson.loads(value) for _, value in workload.records()]

    def work():
        session = Session.for_verdicts(["team", "metric"])
        for each in records:
            if each["type"] == "plan":
                session.plan(each["experiment"], each["variants"], each["metrics"], each["groups"], split=each["split"])
            else:
                session.look(each["experiment"], each["results"], progress=each["progress"], users=each["users"])
        assert not session.running

    return len(records) * workload.results_for_each_record / _least_seconds(work)


def _least_seconds(work):
    seconds = []
    for _ in range(3):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return min(seconds)
