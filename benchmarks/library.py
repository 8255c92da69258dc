"""Measurements of the library and the command line, beside `online-fdr`."""

import os
import resource
import subprocess
import sys
import time

import numpy as np
from online_fdr.p_values import Addis, Lond, LordPlusPlus, Saffron

from benchmarks.workload import p_values
from layerfdr import Session
from tests.support import layerfdr
from tests.support.rig import source_of

PEERS = {
    "lond": lambda: Lond(0.05),
    "lord++": lambda: LordPlusPlus(0.05, 0.005),
    "saffron": lambda: Saffron(0.05, 0.025, 0.5),
    "addis": lambda: Addis(0.05, 0.025, 0.25, 0.5),
}


def timed(work, repeats=3):
    """The best time, and the result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def stream(count):
    return p_values(count, np.random.default_rng(0))


def one_by_one(method, count):
    ids, ps = [f"h{n}" for n in range(count)], stream(count).tolist()

    def work():
        test = Session(method).test
        if method == "e-lond":
            return [test(id, e_value=1 / p).discovery for id, p in zip(ids, ps, strict=True)]
        return [test(id, p_value=p).discovery for id, p in zip(ids, ps, strict=True)]

    return timed(work)


def as_experiments(method, count):
    results = [[{"id": "only", "p_value": p}] for p in stream(count).tolist()]
    return timed(lambda: list(map(Session(method).experiment, range(count), results)))


def as_columns(method, count):
    ps = stream(count)
    return timed(lambda: Session(method).test_many(ps).discovery.tolist())


def peer(method, count):
    ps = stream(count).tolist()
    return timed(lambda: list(map(PEERS[method]().test_one, ps)), repeats=3 if method == "lond" else 1)


def command_seconds(*arguments):
    seconds, result = timed(lambda: layerfdr(*arguments), repeats=7)
    assert result.returncode == 0, result.stderr
    return seconds


def files(count, folder):
    """The CPU time of `decide` on a large table, and its ratio to release 0.1.0's. They take turns, for medians."""
    rng, table = np.random.default_rng(0), folder / "table.csv"
    columns = zip(rng.integers(0, 200, count), rng.integers(0, 30, count), rng.normal(size=count), strict=True)
    with table.open("w") as file:
        print("id,team,metric,change,p_value", file=file)
        for n, ((team, metric, change), p) in enumerate(zip(columns, stream(count), strict=True)):
            print(f"h{n},team{team},metric{metric},{change:.4f},{p:.6g}", file=file)
    command = [sys.executable, "-P", "-m", "layerfdr", "decide", table, "--layers", "team,metric"]

    def decide(variables):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        output = subprocess.run(command, env=os.environ | variables, capture_output=True, check=True).stdout
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        return seconds, (output.count(b"\n"), output.count(b'"discovery":true'))

    releases = {}, {"PYTHONPATH": str(source_of("0.1.0", folder))}
    seconds, counts = zip(*(decide(each) for _ in range(7) for each in releases), strict=True)
    assert len(set(counts)) == 1, counts
    return np.median(seconds[::2]), np.median(np.divide(seconds[::2], seconds[1::2]))
