"""What the API, the dashboard and `status` cost, with many sessions and with few."""

import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import numpy as np
import orjson
import psutil

from benchmarks.report import Line
from benchmarks.streaming import peak_mib, start
from tests.support import wait_for

FEW, MANY = 100, 50_000
#: As in dashboard.js.
_PAGE, _REFRESH_SECONDS = 20, 1.5
_REQUESTS = (
    ("a page of sessions", f"?limit={_PAGE}&after=s5", 2),
    ("one session", "/s7", 2),
    ("a search by name", f"?limit={_PAGE}&q=7", None),
)
_STATUS = (("status, as a table", "--format", "table"), ("status of one session", "s7"), ("status, every session",))


def lines(bench, workload):
    """`workload` makes a backlog for a number of sessions."""
    with ExitStack() as stack:
        rigs = []
        for backlog in (workload(sessions=FEW), workload(sessions=MANY)):
            rigs.append(stack.enter_context(bench.rig(backlog)))
            with bench.rig(backlog) as unwatched:
                yield from _polling(rigs[-1], unwatched, backlog)
        for what, path, most in _REQUESTS:
            few, many = _request_seconds([rig.workers[0] for rig in rigs], path)
            yield Line(f"{what}, among {MANY:,}", many / few, f"× among {FEW}", 1 / many, most=most)
        for what, *arguments in _STATUS:
            few, many = (_status_seconds(rig, arguments) for rig in rigs)
            yield Line(f"{what}, among {MANY:,}", many / few, f"× among {FEW}")
            yield Line("  with the process's start", many, "s")


def _polling(watched, unwatched, backlog):
    rigs = watched, unwatched
    workers = [start(rig, "layerfdr") for rig in rigs]
    with _dashboard(workers[0].ready()):
        decided, costs = _side_by_side(rigs, backlog)
    for rig in rigs:
        rig.drained(1800)
    wait_for(lambda: _round(workers[0], background=False), "the dashboard to catch up", seconds=600)
    backlog.check(watched)
    what = f"a polling dashboard, {backlog.sessions:,} sessions"
    yield Line(what, decided[0] / decided[1], "of the rate with none", least=0.97)
    yield Line("  CPU for each record", costs[0] / costs[1], "× with none")
    yield Line("  peak memory, once it has caught up", peak_mib(workers[0]) / peak_mib(workers[1]), "× with none")
    yield Line("  which is more by", peak_mib(workers[0]) - peak_mib(workers[1]), "MiB")


def _side_by_side(rigs, backlog):
    """Both workers run at once, since a dashboard is paced by the clock on the wall, and so cannot take turns.

    Returns the records that each decided in the same time, and its CPU time for each record.
    """

    def decided():
        return np.array([sum(rig.ends(rig.topics.decisions).values()) for rig in rigs])

    def reach(share):
        wait_for(lambda: decided().max() >= share * backlog.count, f"{share:.0%} of the backlog", 1800, pause=0.1)
        return decided(), np.array([sum(psutil.Process(rig.workers[0].process.pid).cpu_times()[:2]) for rig in rigs])

    (first, began), (last, ended) = reach(0.3), reach(0.98)
    return last - first, (ended - began) / (last - first)


@contextmanager
def _dashboard(worker):
    closed = threading.Event()

    def poll():
        caught_up = False
        while not closed.wait(_REFRESH_SECONDS):
            caught_up |= _round(worker, background=caught_up)

    with ThreadPoolExecutor(1) as pool:
        polling = pool.submit(poll)
        try:
            yield
        finally:
            closed.set()
        polling.result()


def _round(worker, background):
    """The dashboard's three requests. True if the answers were complete."""
    paths = f"/api/sessions?limit={_PAGE}&", "/api/sessions/s7?", "/view?session=s7&"
    answers = [worker.get(f"{path}background={str(background).lower()}") for path in paths]
    return all(status == 200 and orjson.loads(body)["complete"] for status, body in answers[:2])


def _request_seconds(workers, path):
    """The median for each worker. They take turns."""
    times = [[] for _ in workers]
    for _ in range(200):
        for worker, own in zip(workers, times, strict=True):
            began = time.perf_counter()
            assert worker.api(path)["complete"]
            own.append(time.perf_counter() - began)
    return map(statistics.median, times)


def _status_seconds(rig, arguments):
    began = time.perf_counter()
    assert rig.cli("status", *arguments).returncode == 0
    return time.perf_counter() - began
