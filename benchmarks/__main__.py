"""`python -m benchmarks [PART ...]`: layerfdr beside its earlier releases and its peers, on the same records."""

import signal
import tempfile
import time
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

import click

from benchmarks import library, pages, review, streaming
from benchmarks.programs import RELEASES, command, named
from benchmarks.report import Line, print_rounds
from benchmarks.streaming import Run
from benchmarks.workload import Experiments, Plans, Workload
from layerfdr.operations.local_kafka.broker import LocalKafka

#: In the order of docs/performance.md.
PARTS = ("plans", "usual", "growth", "scaling", "delay", "restart", "http", "pages", "review", "library", "peers")
BACKLOG = 400_000
#: Looks are decided some three times as fast as lone results.
LOOKS_BACKLOG, LOOKS = 1_000_000, 14
#: Each with its backlog. The JVM needs a long one to reach its speed.
PEERS = {"Kafka Streams": 2 * BACKLOG, "Quix Streams": 100_000, "plain Faust": 10_000}


class Parts:
    """Each part yields its lines."""

    def __init__(self, scale, stack):
        self._scale, self._stack = scale, stack

    @cached_property
    def bench(self):
        scratch = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        bench = streaming.Bench(self._stack.enter_context(LocalKafka(scratch / "kafka", long_lived=True)), scratch)
        bench.race(Run(self.workload()))  # warms the broker's JIT
        return bench

    def scaled(self, count):
        return int(count * self._scale)

    def workload(self, count=BACKLOG, **shape):
        return Workload(self.scaled(count), **shape)

    def plans(self):
        count = self.scaled(LOOKS_BACKLOG)
        looks, daily = Plans(count, looks=LOOKS), Experiments(count, looks=LOOKS)
        crowd = Plans(count, looks=LOOKS, running=self.scaled(10_000))
        plans, many, ours, old = self.bench.race(Run(looks), Run(crowd), Run(daily), Run(daily, named("0.2.0")))
        yield Line("looks at plans, in results", plans.rate / ours.rate, "of `experiment` looks", plans.rate, 0.7)
        yield Line("  peak memory", plans.peak_mib, "MiB")
        yield Line(f"the same, with {crowd.running:,} running", many.rate / ours.rate, "of those too", many.rate)
        yield Line("  peak memory", many.peak_mib, "MiB", most=400)
        yield from _beside_0_2_0("daily `experiment` looks, in results", ours, old)
        one_shot = Experiments(self.scaled(BACKLOG))
        yield from _beside_0_2_0("one-shot experiments", *self.bench.race(Run(one_shot), Run(one_shot, named("0.2.0"))))

    def usual(self):
        workload = self.workload(2 * BACKLOG)
        with self.bench.rig(workload) as rig:
            with self.bench.rig(workload) as second, self.bench.rig(workload) as third:
                runs = (Run(workload, named(release)) for release in (None, *RELEASES))
                ours, *earlier = streaming.drain(*zip((rig, second, third), runs, strict=True))
            for release, old in zip(RELEASES, earlier, strict=True):
                least = 0.95 if release == RELEASES[0] else None
                yield Line("the usual load", ours.rate / old.rate, f"of release {release}", ours.rate, least)
            yield Line("  peak memory", ours.peak_mib, "MiB", most=600)
            yield Line("  CPU when idle", 100 * streaming.idle_share(rig.workers[0], 5), "% of a core", most=5)
            rig.workers[0].stop()
            rate = workload.count / streaming.recovery_seconds(rig)
            yield Line("  recovery, with the process's start", rate / ours.rate, "× live", rate)
            rig.workers[-1].stop()
            rate = workload.count / streaming.audit_seconds(rig)
            yield Line("  audit, with the process's start", rate / ours.rate, "× live", rate)
            sizes = {topic[len(rig.topics.prefix) + 1 :]: self.bench.disk_bytes(topic) for topic in rig.topics.all}
            sizes["RocksDB"] = sum(path.stat().st_size for path in (rig.directory / "w0").rglob("*.sst"))
            for name, size in sizes.items():
                yield Line(f"  disk for each result: {name}", size / workload.count, "bytes")

    def growth(self):
        """In the long history nearly every result has a team of its own, and one in ten discovers it."""
        history = self.workload(1_000_000, sessions=4, teams=10**8, effects=0.1)
        crowd = self.workload(300_000, sessions=self.scaled(50_000), method="portfolio")
        yield from self._beside_usual(
            {
                "lone results, with portfolio": Run(self.workload(method="portfolio")),
                f"the same in {crowd.sessions:,} sessions": Run(crowd),
                f"{history.count:,} results in 4 sessions": Run(history),
            }
        )

    def scaling(self):
        yield from self._beside_usual(
            {
                f"partitions: {partitions}, workers: {workers}": Run(self.workload(), "layerfdr", partitions, workers)
                for partitions, workers in ((1, 1), (16, 1), (4, 2))
            }
        )

    def _beside_usual(self, runs):
        usual, *results = self.bench.race(Run(self.workload()), *runs.values())
        for what, result in zip(runs, results, strict=True):
            yield Line(what, result.rate / usual.rate, "of the usual rate", result.rate)
            yield Line("  peak memory", result.peak_mib, "MiB", most=600)

    def delay(self):
        names = [*map(named, (None, *RELEASES)), "Kafka Streams"]
        delays = self.bench.delays(names, turns=max(1, self.scaled(10)))
        for name, (median, tail) in zip(names, delays, strict=True):
            yield Line(f"delay of {name}, median", median, "ms")
            yield Line("  99th percentile", tail, "ms")
        for name, (median, _) in list(zip(names, delays, strict=True))[1:]:
            yield Line("layerfdr's median delay", delays[0][0] / median, f"× that of {name}")

    def restart(self):
        yield Line("SIGTERM, and another takes over", self.bench.hand_over_seconds(30, signal.SIGTERM), "s", most=9)
        yield Line("SIGKILL, and a restart on the same disk", self.bench.restart_seconds(30), "s", most=9)
        yield Line("SIGKILL, and another takes over", self.bench.hand_over_seconds(30, signal.SIGKILL), "s", most=39)

    def http(self):
        workload = self.workload()
        (usual,), batched = self.bench.race(Run(workload)), self.bench.intake(workload)
        yield Line("HTTP requests of 5,000 records", batched.rate / usual.rate, "of the usual rate", batched.rate, 0.15)
        ours, plain = self.bench.waiting(self.scaled(450))
        yield Line("a waiting request's median delay", ours / plain, "× through Kafka alone", most=2)

    def pages(self):
        yield from pages.lines(self.bench, self.workload)

    def review(self):
        yield from review.lines(self._scale)

    def library(self):
        count = self.scaled(30_000)
        with tempfile.TemporaryDirectory() as folder:
            rate, ratios = library.beside_releases(library.ONE_BY_ONE, [count], Path(folder), count)
            for release, ratio in ratios.items():
                yield Line("Session.test, lond", ratio, f"× release {release}", rate, 0.8)
            rate, ratios = library.table(self.scaled(60_000), Path(folder))
            for release, ratio in ratios.items():
                yield Line("layerfdr decide, in rows", ratio, f"× release {release}", rate)
        yield Line("Session.test_many, lond", library.as_columns(count), "a second")
        yield Line("Session.look, in results", library.looks(Plans(10 * count, 1, looks=LOOKS)), "a second")

    def peers(self):
        for name in PEERS:
            command(name)  # installing one would take longer than the others can stay paused
        runs = (Run(self.workload(count), name) for name, count in PEERS.items())
        ours, *results = self.bench.race(Run(self.workload()), *runs)
        for name, result in zip(PEERS, results, strict=True):
            yield Line(name, ours.rate / result.rate, "× for layerfdr", result.rate)
            yield Line("  peak memory", result.peak_mib, "MiB")


def _beside_0_2_0(what, ours, old):
    yield Line(what, ours.rate / old.rate, "of release 0.2.0", ours.rate, 0.95)
    yield Line("  peak memory", ours.peak_mib, "MiB")


@click.command()
@click.argument("chosen", nargs=-1, type=click.Choice(PARTS))
@click.option("--scale", default=1.0, help="Multiplies every backlog.")
@click.option("--rounds", default=1, type=click.IntRange(1), help="Repeats the parts, and prints their medians.")
def main(chosen, scale, rounds):
    """Run these parts, or all of them. Each program's output is checked before its speed is reported."""

    def measure():
        for name in chosen or PARTS:
            began = time.monotonic()
            yield from getattr(parts, name)()
            print(f"({name} took {time.monotonic() - began:.0f} s)\n", flush=True)

    with ExitStack() as stack:
        parts = Parts(scale, stack)
        print_rounds(measure, rounds)


main()
