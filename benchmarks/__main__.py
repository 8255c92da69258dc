"""`python -m benchmarks [PART ...]`: the product beside its peers, on one broker and the same records."""

import tempfile
from pathlib import Path

import click

from benchmarks import library, streaming
from benchmarks.workload import Workload
from layerfdr import METHODS
from layerfdr.local.broker import LocalKafka

BACKLOG = 1_500_000


def report(what, figure, ratio=None, of="", least=None, most=None):
    """`least` and `most` are the targets for the ratio."""
    line = f"{what:44}{figure:>22}"
    if ratio is not None:
        line += f"{ratio:10.2f} {of}"
        if least or most:
            met = ratio >= least if least else ratio <= most
            line += f"  [{'met' if met else 'MISSED'}: {'≥' if least else '≤'} {least or most}]"
    print(line, flush=True)


class Run:
    def __init__(self, bench, scale):
        self.bench, self.scale, self.live = bench, scale, None

    def workload(self, count=BACKLOG, **shape):
        return Workload(int(count * self.scale), **shape)

    def beside_live(self, what, result, least=None):
        report(what, f"{result.rate:,.0f} a second", result.rate / self.live, "of the usual rate", least)
        report("  peak memory", "", result.peak_mib, "MiB", most=600)

    def usual(self):
        """Every other part is measured against this one."""
        workload = self.workload()
        with self.bench.rig(workload) as rig:
            result = streaming.drain(rig, "layerfdr", workload)
            self.live = result.rate
            report("layerfdr: lord, 3 layers, 100 sessions", f"{result.rate:,.0f} a second")
            report("  peak memory", "", result.peak_mib, "MiB", most=600)
            report("  CPU when idle", "", 100 * streaming.idle_share(rig.workers[0], 15), "% of a core", most=5)
            self.recover_and_audit(rig, workload)
            sizes = {topic[len(rig.topics.prefix) + 1 :]: self.bench.disk_bytes(topic) for topic in rig.topics.all}
            sizes["RocksDB"] = sum(path.stat().st_size for path in (rig.directory / "w0").rglob("*.sst"))
            for name, size in sizes.items():
                if size:
                    report(f"  disk for each hypothesis: {name}", f"{size / workload.count:.0f} bytes")

    def recover_and_audit(self, rig, workload):
        rig.workers[0].stop()
        for what, measure, least in (
            ("recovery", streaming.recovery_seconds, 5),
            ("audit", streaming.audit_seconds, 1),
        ):
            rate = workload.count / measure(rig)
            report(f"  {what}, with the process's start", f"{rate:,.0f} a second", rate / self.live, "× live", least)

    def peers(self):
        for name, count, least in (
            ("copy loop", BACKLOG, None),
            ("Kafka Streams", BACKLOG, 2.5),
            ("Quix Streams", 500_000, 5),
            ("plain Faust", 50_000, 50),
        ):
            result = self.bench.throughput(name, self.workload(count))
            figure = f"{result.rate:,.0f} a second"
            report(f"{name} ({result.peak_mib:,.0f} MiB)", figure, self.live / result.rate, "× for layerfdr", least)

    def delay(self):
        ours, theirs = (self.bench.delay(name, 30) for name in ("layerfdr", "Kafka Streams"))
        for n, (what, most) in enumerate((("median", 0.25), ("99%", 0.5))):
            figure = f"{ours[n]:.1f} / {theirs[n]:.1f} ms"
            report(f"delay at 200 a second, {what}", figure, ours[n] / theirs[n], "of Kafka Streams", most=most)

    def methods(self):
        for method in METHODS[1:]:
            self.beside_live(method, self.bench.throughput("layerfdr", self.workload(method=method)), 0.6)

    def shapes(self):
        long = self.workload(5_000_000, sessions=4)
        with self.bench.rig(long) as rig:
            self.beside_live(f"{long.count:,} hypotheses in 4 sessions", streaming.drain(rig, "layerfdr", long), 0.75)
            self.recover_and_audit(rig, long)
        for method in ("lord", "saffron"):
            result = self.bench.throughput("layerfdr", self.workload(sessions=50_000, method=method))
            self.beside_live(f"50,000 live sessions, {method}", result, 0.3)

    def scaling(self):
        for partitions, workers in ((1, 1), (2, 1), (16, 1), (4, 2)):
            result = self.bench.throughput("layerfdr", self.workload(), partitions, workers)
            self.beside_live(f"partitions: {partitions}, workers: {workers}", result)

    def library(self):
        count = int(30_000 * self.scale)
        for method in library.PEERS:
            theirs, expected = library.peer(method, count)
            calls = [("Session.test", library.one_by_one, 0.3 if method == "lond" else 30)]
            for name, measure, least in calls + [("Session.test_many", library.as_columns, 2)] * (method == "lond"):
                ours, found = measure(method, count)
                report(f"{name}, {method}", f"{count / ours:,.0f} a second", theirs / ours, "× online-fdr", least)
                if found != expected:
                    report("  discoveries here / there", f"{sum(found):,} / {sum(expected):,}")
        for method in METHODS:
            short, long = (n / library.one_by_one(method, n)[0] for n in (count, 30 * count))
            report(f"a stream 30 times longer, {method}", f"{long:,.0f} a second", long / short, "of the rate", 0.6)
        with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
            print("p_value", *library.stream(100), sep="\n", file=file, flush=True)
            report("layerfdr --help", "", library.command_seconds("--help"), "s", most=0.3)
            report("layerfdr decide, 100 rows", "", library.command_seconds("decide", file.name), "s", most=0.6)


STREAMING = ("usual", "peers", "delay", "methods", "shapes", "scaling")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*STREAMING, "library"]))
@click.option("--scale", default=1.0, help="Multiplies every backlog.")
def main(parts, scale):
    """Run these parts, or all of them. Each program's output is checked before its speed is reported."""
    parts = parts or (*STREAMING, "library")
    if set(parts) & set(STREAMING):
        with tempfile.TemporaryDirectory() as scratch, LocalKafka(Path(scratch, "kafka"), long_lived=True) as kafka:
            run = Run(streaming.Bench(kafka, Path(scratch)), scale)
            run.bench.throughput("layerfdr", run.workload(500_000))  # warms the broker's JIT
            for part in STREAMING:
                if part in parts or part == "usual":
                    getattr(run, part)()
    if "library" in parts:
        Run(None, scale).library()


main()
