"""`python -m benchmarks [PART ...]`: the product beside its peers, on one broker and the same records."""

import signal
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from benchmarks import library, pages, streaming
from benchmarks.report import Line, print_rounds
from benchmarks.streaming import Run
from benchmarks.workload import Experiments, Workload
from layerfdr import METHODS
from layerfdr.operations.local_kafka.broker import LocalKafka

BACKLOG = 1_500_000
STREAMING = (
    "usual",
    "experiments",
    "http",
    "peers",
    "delay",
    "methods",
    "age",
    "sessions",
    "pages",
    "restart",
    "scaling",
)
#: Each with its backlog and our target.
PEERS = (
    ("copy loop", BACKLOG, None),
    ("Kafka Streams", BACKLOG, 2.5),
    ("Quix Streams", 500_000, 5),
    ("plain Faust", 50_000, 50),
)
PARTS = (*STREAMING, "library", "files")


class Parts:
    """Each part yields its lines."""

    def __init__(self, scale):
        self.scale, self.bench = scale, None

    def workload(self, count=BACKLOG, **shape):
        return Workload(int(count * self.scale), **shape)

    def beside_usual(self, *rows):
        """Each row is a name, a run and its target. The usual load takes turns with them."""
        usual, *results = self.bench.race(Run(self.workload()), *(run for _, run, _ in rows))
        for (what, _, least), result in zip(rows, results, strict=True):
            yield from _lines(what, result, usual.rate, least)

    def usual(self):
        workload = self.workload()
        with self.bench.rig(workload) as rig:
            (result,) = streaming.drain((rig, Run(workload)))
            yield Line("layerfdr: lord, 3 layers, 100 sessions", result.rate, "a second")
            yield Line("  peak memory", result.peak_mib, "MiB", most=600)
            yield Line("  CPU when idle", 100 * streaming.idle_share(rig.workers[0], 15), "% of a core", most=5)
            yield from _recovery(rig, workload, result.rate)
            rate = workload.count / streaming.command_cost(rig, "audit")[0]
            yield Line("  audit, with the process's start", rate / result.rate, "× live", rate, 1)
            sizes = {topic[len(rig.topics.prefix) + 1 :]: self.bench.disk_bytes(topic) for topic in rig.topics.all}
            sizes["RocksDB"] = sum(path.stat().st_size for path in (rig.directory / "w0").rglob("*.sst"))
            for name, size in sizes.items():
                yield Line(f"  disk for each hypothesis: {name}", size / workload.count, "bytes")

    def experiments(self):
        ours, old = self.bench.race(Run(self.workload()), Run(self.workload(), "layerfdr 0.1.0"))
        yield Line("the usual load", ours.rate / old.rate, "of release 0.1.0", ours.rate, 0.9)
        count = int(BACKLOG * self.scale)
        yield from self.beside_usual(
            ("one-shot experiments, in results", Run(Experiments(count)), 0.7),
            ("daily looks, in results", Run(Experiments(count, looks=14)), 1.0),
            ("the same, with 10,000 running", Run(Experiments(count, looks=14, running=10_000)), 0.5),
        )

    def http(self):
        workload = self.workload(500_000)
        (usual,) = self.bench.race(Run(workload))
        yield from _lines("batched HTTP requests", self.bench.intake(workload), usual.rate, 0.15)
        ours, plain = self.bench.waiting(900)
        yield Line("a waiting request's median delay", ours / plain, "× through Kafka alone", most=2)
        yield Line("  over HTTP", ours, "ms")

    def peers(self):
        runs = (Run(self.workload(count), name) for name, count, _ in PEERS)
        ours, *results = self.bench.race(Run(self.workload()), *runs)
        for (name, _, least), result in zip(PEERS, results, strict=True):
            yield Line(name, ours.rate / result.rate, "× for layerfdr", result.rate, least)
            yield Line("  peak memory", result.peak_mib, "MiB")

    def delay(self):
        ours, theirs = (self.bench.delay(name, 30) for name in ("layerfdr", "Kafka Streams"))
        for n, (what, most) in enumerate((("median", 0.25), ("99%", 0.5))):
            yield Line(f"delay at 200 a second, {what}", ours[n] / theirs[n], "of Kafka Streams", most=most)
            yield Line("  layerfdr", ours[n], "ms")
            yield Line("  Kafka Streams", theirs[n], "ms")

    def methods(self):
        yield from self.beside_usual(*((method, Run(self.workload(method=method)), 0.6) for method in METHODS[1:]))

    def age(self):
        """Nearly every hypothesis has a team of its own, and one in ten discovers it."""
        long = self.workload(5_000_000, sessions=4, teams=10**8, effects=0.1)
        short = replace(long, count=long.count // 10)
        commands = {"audit": ["audit"], "repair": streaming.REPAIR}
        with self.bench.rig(short) as rig:
            streaming.drain((rig, Run(short)))
            rig.workers[0].discard()
            peaks = {name: streaming.command_cost(rig, *words)[1] for name, words in commands.items()}
        with self.bench.rig(long) as rig:
            with self.bench.rig(self.workload()) as other:
                result, usual = streaming.drain((rig, Run(long)), (other, Run(self.workload())))
            yield from _lines(f"{long.count:,} hypotheses in 4 sessions", result, usual.rate, 0.75)
            teams = rig.workers[0].metric("layerfdr_discoveries_total")
            yield Line(f"  with {teams:,.0f} discoveries", result.peak_mib / usual.peak_mib, "× usual memory", most=1.2)
            yield from _recovery(rig, long, result.rate)
            for name, words in commands.items():
                seconds, peak = streaming.command_cost(rig, *words)
                rate = long.count / seconds
                yield Line(f"  {name}", rate / result.rate, "× that log's live rate", rate, 1)
                unit = f"× for a tenth of the log ({peak:.0f} MiB)"
                yield Line(f"  {name}: peak memory", peak / peaks[name], unit, most=1.5)
        few, many = self.bench.race(
            *(Run(self.workload(method="portfolio", sessions=4, teams=teams)) for teams in (100, 10**8))
        )
        yield Line("portfolio, counting for as many teams", many.rate / few.rate, "of 100 teams' rate", many.rate, 0.75)
        yield Line("  peak memory", many.peak_mib / usual.peak_mib, "× usual memory", most=1.2)

    def sessions(self):
        """Three at a time, since each worker takes half a gigabyte."""
        loads = {method: self.workload(sessions=50_000, method=method) for method in METHODS}
        loads["one-shot experiments"] = Experiments(int(BACKLOG * self.scale), sessions=50_000, running=50_000)
        rows = [(f"50,000 live sessions, {what}", Run(load), 0.35) for what, load in loads.items()]
        for start in range(0, len(rows), 3):
            yield from self.beside_usual(*rows[start : start + 3])

    def restart(self):
        seconds = self.bench.restart_seconds(session_timeout=30)
        yield Line("a killed worker decides again after", seconds / 30, "of a 30 s session timeout", most=0.3)
        for what, how, most in (("a stopped", signal.SIGTERM, 0.3), ("a killed", signal.SIGKILL, 1.3)):
            seconds = self.bench.hand_over_seconds(30, how)
            yield Line(f"another takes over from {what} one after", seconds / 30, "of that timeout", most=most)

    def pages(self):
        yield from pages.lines(self.bench, self.workload)

    def scaling(self):
        yield from self.beside_usual(
            *(
                (f"partitions: {count}, workers: {workers}", Run(self.workload(), "layerfdr", count, workers), None)
                for count, workers in ((1, 1), (2, 1), (16, 1), (4, 2))
            )
        )

    def library(self):
        count = int(30_000 * self.scale)
        for method in library.PEERS:
            theirs, expected = library.peer(method, count)
            calls = [("Session.test", library.one_by_one, 0.3 if method == "lond" else 30)]
            for name, measure, least in calls + [("Session.test_many", library.as_columns, 2)] * (method == "lond"):
                ours, found = measure(method, count)
                yield Line(f"{name}, {method}", theirs / ours, "× online-fdr", count / ours, least)
                if found != expected:
                    yield Line("  discoveries", sum(found), f"here, {sum(expected):,} there")
        lone, whole = library.one_by_one("lond", count)[0], library.as_experiments("lond", count)[0]
        yield Line("the short cut for a lone hypothesis", whole / lone, "× an experiment of one")
        for method in METHODS:
            short, long = (n / library.one_by_one(method, n)[0] for n in (count, 30 * count))
            yield Line(f"a stream 30 times longer, {method}", long / short, "of the rate", long, 0.6)
        with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
            print("p_value", *library.stream(100), sep="\n", file=file, flush=True)
            yield Line("layerfdr --help", library.command_seconds("--help"), "s", most=0.3)
            yield Line("layerfdr decide, 100 rows", library.command_seconds("decide", file.name), "s", most=0.6)

    def files(self):
        with tempfile.TemporaryDirectory() as folder:
            ours, ratio = library.files(count := int(200_000 * self.scale), Path(folder))
        yield Line("layerfdr decide, a large table: CPU time", ratio, "× release 0.1.0", count / ours, most=1.15)


def _lines(what, result, usual_rate, least):
    yield Line(what, result.rate / usual_rate, "of the usual rate", result.rate, least)
    yield Line("  peak memory", result.peak_mib, "MiB", most=600)


def _recovery(rig, workload, live_rate):
    rig.workers[0].stop()
    rate = workload.count / streaming.recovery_seconds(rig)
    rig.workers[-1].stop()
    yield Line("  recovery, with the process's start", rate / live_rate, "× live", rate, 5)


@click.command()
@click.argument("chosen", nargs=-1, type=click.Choice(PARTS))
@click.option("--scale", default=1.0, help="Multiplies every backlog.")
@click.option("--rounds", default=1, type=click.IntRange(1), help="Repeats the parts, and prints their medians.")
def main(chosen, scale, rounds):
    """Run these parts, or all of them. Each program's output is checked before its speed is reported."""
    parts, chosen = Parts(scale), set(chosen or PARTS)
    with ExitStack() as stack:
        if chosen & set(STREAMING):
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            parts.bench = streaming.Bench(stack.enter_context(LocalKafka(scratch / "kafka", long_lived=True)), scratch)
            parts.bench.race(Run(parts.workload(500_000)))  # warms the broker's JIT
        names = [name for name in PARTS if name in chosen]
        print_rounds(lambda: (line for name in names for line in getattr(parts, name)()), rounds)


main()
