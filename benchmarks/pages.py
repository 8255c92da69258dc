"""What the API, the dashboard and `status` cost, with many sessions or experiments."""

import http.client
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import psutil

from benchmarks.report import Line
from benchmarks.streaming import peak_mib, start
from benchmarks.workload import Plans
from tests.support import wait_for

FEW, MANY, EXPERIMENTS = 100, 50_000, 20_000
_PAGE, _TIMES = 20, 200
#: Those of each plan: its looks, the results in each, and how many plans run together.
_LOOKS, _RESULTS, _TOGETHER = 2, 12, 100
#: As in dashboard.js.
_REFRESH_SECONDS, _READING_SECONDS = 1.5, 0.2
_REQUESTS = (
    ("a page of sessions", f"?limit={_PAGE}&after=s5", 2),
    ("one session", "/s7", 2),
    ("a search by name", f"?limit={_PAGE}&q=7", None),
)
_STATUS = (("status, as a table", "--format", "table"), ("status of one session", "s7"), ("status, every session",))


def lines(bench, workload):
    """`workload` makes a backlog for a number of sessions, and scales a count."""
    yield from _of_experiments(bench, max(workload(EXPERIMENTS).count, _TOGETHER))
    yield from _of_sessions(bench, workload)


def _of_experiments(bench, count):
    backlog = Plans(count * _LOOKS * _RESULTS, sessions=1, looks=_LOOKS, running=_TOGETHER)
    with bench.rig(backlog) as rig:
        with bench.rig(backlog) as unwatched:
            yield from _polling(rig, unwatched, "s0", f"{count:,} experiments")
        names = [f"e{n * backlog.waves // _TIMES}-{n % _TOGETHER}" for n in range(_TIMES)]
        requests = {
            "/healthz": ["/healthz"] * _TIMES,
            "an experiment's page, once warm": [f"/view?session=s0&experiment={names[0]}"] * _TIMES,
            "  at its first visit": [f"/view?session=s0&experiment={name}" for name in names],
            "  the same from the API": [f"/api/sessions/s0/experiments/{name}" for name in names],
            "  a poll of the lists": ["/view?session=s0&background=true"] * _TIMES,
            "  a new search": [f"/view?session=s0&q={name}" for name in names],
        }
        probe, *others = _median_seconds([(rig.workers[0], paths) for paths in requests.values()])
        for what, seconds in zip(list(requests)[1:], others, strict=True):
            yield Line(what, seconds / probe, "× /healthz", 1 / seconds, most=None if what[0] == " " else 10)


def _of_sessions(bench, workload):
    with ExitStack() as stack:
        rigs = [stack.enter_context(bench.rig(workload(sessions=count))) for count in (FEW, MANY)]
        with bench.rig(workload(sessions=MANY)) as unwatched:
            yield from _polling(rigs[1], unwatched, "s7", f"{MANY:,} sessions")
        start(rigs[0], "layerfdr").ready()
        _catch_up(rigs[0], "s7")
        for what, path, most in _REQUESTS:
            few, many = _median_seconds([(rig.workers[0], [f"/api/sessions{path}"] * _TIMES) for rig in rigs])
            yield Line(f"{what}, among {MANY:,}", many / few, f"× among {FEW}", 1 / many, most=most)
        for what, *arguments in _STATUS:
            few, many = (_status_seconds(rig, arguments) for rig in rigs)
            yield Line(f"{what}, among {MANY:,}", many / few, f"× among {FEW}")
            yield Line("  with the process's start", many, "s")


def _polling(watched, unwatched, session, size):
    rigs = watched, unwatched
    workers = [start(rig, "layerfdr") for rig in rigs]
    with _dashboard(workers[0].ready(), session):
        decided, costs = _side_by_side(rigs)
    unwatched.drained(1800)
    seconds = _catch_up(watched, session)
    yield Line(f"an open dashboard, {size}", decided[0] / decided[1], "of the rate with none", least=0.95)
    yield Line("  CPU for each record", costs[0] / costs[1], "× with none")
    yield Line("  catching up, once the backlog is gone", seconds, "s")
    yield Line("  peak memory then", peak_mib(workers[0]) / peak_mib(workers[1]), "× with none")
    yield Line("  which is more by", peak_mib(workers[0]) - peak_mib(workers[1]), "MiB")


def _side_by_side(rigs):
    """Both workers run at once, since a dashboard is paced by the clock on the wall, and so cannot take turns.

    Returns the records that each decided in the same time, and its CPU time for each record.
    """
    workers, total = [rig.workers[0].ready() for rig in rigs], sum(rigs[0].ends(rigs[0].topics.hypotheses).values())

    def decided():
        return np.array([worker.metric("layerfdr_records_total") for worker in workers])

    def reach(share):
        wait_for(lambda: decided().max() >= share * total, f"{share:.0%} of the backlog", 1800, pause=0.1)
        return decided(), np.array([sum(psutil.Process(worker.process.pid).cpu_times()[:2]) for worker in workers])

    (first, began), (last, ended) = reach(0.3), reach(0.98)
    return last - first, (ended - began) / (last - first)


@contextmanager
def _dashboard(worker, session):
    """It is open already, so its requests are in the background."""
    closed = threading.Event()

    def poll():
        while not closed.wait(_READING_SECONDS if _state(worker, session) == "reading" else _REFRESH_SECONDS):
            pass

    with ThreadPoolExecutor(1) as pool:
        polling = pool.submit(poll)
        try:
            yield
        finally:
            closed.set()
        polling.result()


def _state(worker, session):
    """Of the dashboard's one request."""
    status, body = worker.get(f"/view?session={session}&background=true")
    assert status in (200, 503), body
    return body.partition('data-state="')[2].partition('"')[0]


def _catch_up(rig, session):
    """Returns how long the dashboard took, once all was decided."""
    rig.drained(1800)
    began = time.perf_counter()
    wait_for(lambda: _state(rig.workers[0], session) == "live", "the dashboard", 600, pause=_READING_SECONDS)
    return time.perf_counter() - began


def _median_seconds(runs):
    """Each run is a worker and its paths. The runs take turns, each on a connection that stays open."""
    times = [[] for _ in runs]
    with ExitStack() as stack:
        hosts = (worker.url.removeprefix("http://") for worker, _ in runs)
        callers = [stack.enter_context(closing(http.client.HTTPConnection(host))) for host in hosts]
        for paths in zip(*(paths for _, paths in runs), strict=True):
            for caller, path, own in zip(callers, paths, times, strict=True):
                began = time.perf_counter()
                caller.request("GET", path)
                body = (answer := caller.getresponse()).read()
                own.append(time.perf_counter() - began)
                assert (answer.status, b"Not found" in body, b'"complete":false' in body) == (200, False, False), body
    return map(statistics.median, times)


def _status_seconds(rig, arguments):
    began = time.perf_counter()
    assert rig.cli("status", *arguments).returncode == 0
    return time.perf_counter() - began
