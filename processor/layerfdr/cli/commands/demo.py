"""`layerfdr demo`."""

import os
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from layerfdr.cli import flags as shared
from layerfdr.cli.commands.audit import conclusion
from layerfdr.cli.commands.send import CheckedFile
from layerfdr.cli.reading_flags import reading
from layerfdr.cli.session_text import describe_session
from layerfdr.cli.signals import end_like_ctrl_c
from layerfdr.cli.terminal import plural, progress, say, table
from layerfdr.engine.opening import new_settings, open_record
from layerfdr.engine.records import Experiment, Hypothesis
from layerfdr.errors import LayerFDRError, Refusal
from layerfdr.stats.methods import DEFAULT_METHOD, TRAITS

if TYPE_CHECKING:
    from layerfdr.operations.audit import Report
    from layerfdr.operations.local_kafka.tether import Tethered
    from layerfdr.simulation.feed import Feed
    from layerfdr.streaming.index.sessions import SessionIndex
    from layerfdr.streaming.kafka.cluster import Cluster
    from layerfdr.streaming.kafka.topics import Topics

_SESSIONS = ("without-layers", "with-layers")
_PATIENCE = 90.0


@click.command()
@click.argument("file", type=shared.FILE, required=False)
@shared.settings
@reading
@shared.cluster
@shared.new_topics
def demo(file: str | None, **flags: Any) -> None:
    """Stream results through a real Kafka and a worker, show the discoveries, and audit them.

    With no FILE it generates a year of experiments from --seed, whose truth is known, and shows why looks and layers
    matter. It starts a Kafka of its own and leaves nothing behind; with --bootstrap it uses new topics on that cluster.

    \b
    Examples:
      layerfdr demo
      layerfdr demo results.csv --layers team,metric
    """
    from layerfdr.operations.audit import audit
    from layerfdr.reporting.sessions import page

    end_like_ctrl_c()
    seed = flags["seed"] or 0
    flags["seed"] = seed if flags["shuffle"] else None
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="layerfdr-demo-")))
        feed = None
        if file is None:
            file = str(scratch / "feed.jsonl")
            feed = _write_feed(Path(file), seed, shared.given_settings(flags))
            flags |= dict.fromkeys(shared.given_settings(flags))
        checked = stack.enter_context(CheckedFile(file, flags, need_ids=False))
        cluster, topics = stack.enter_context(_kafka(flags, scratch))
        say("", f"Streaming {checked.contents} through Kafka and a worker ...")
        topics.create(cluster, topics.hypotheses, flags["partitions"], flags["replication"])  # the prefix is its own
        checked.send(cluster, topics)
        index = _decide_all(cluster, topics, flags, scratch)
        if feed:
            print(_why_layers_matter(feed, cluster, topics, index))
        else:
            for summary in page(index, "", 20)["sessions"]:
                print(describe_session(summary))
        report = audit(cluster, topics)
        print(f"\n{'' if feed else _totals(report, cluster, topics)}{conclusion(report)}", flush=True)
    sys.exit(report.exit_status or checked.steps.exit_status())


def _write_feed(path: Path, seed: int, given: dict[str, Any]) -> "Feed":
    from layerfdr.simulation.feed import LAYERS, ExperimentFeed, LoneFeed

    if "layers" in given or TRAITS[given.get("method", DEFAULT_METHOD)].needs_e_values:
        raise LayerFDRError("the generated feed has its own layers, and no e-values; give a FILE for those")
    whole = False
    with suppress(Refusal):  # the flags are those of the default method for lone results
        whole = new_settings(Experiment, LAYERS, given).takes_experiments
    kind, feed = (Experiment, ExperimentFeed(seed)) if whole else (Hypothesis, LoneFeed(seed))
    own = {name: value for name, value in given.items() if name not in ("individual", "layer_alphas", "combine")}
    both = new_settings(kind, (), own), new_settings(kind, LAYERS, given)
    with path.open("wb") as file:
        for name, settings in zip(_SESSIONS, both, strict=True):
            values = chain([open_record(name, settings)], map(msgspec.json.encode, feed.records(name)))
            file.writelines(value + b"\n" for value in values)
    return feed


def _totals(report: "Report", cluster: "Cluster", topics: "Topics") -> str:
    """The discoveries that came before their experiment's planned end are counted from the topic."""
    from layerfdr.client import Subscriber

    found = sum(entry.discoveries for entry in report.sessions)
    with Subscriber(cluster, topics.prefix) as subscriber:
        reached = [each.progress for each in islice(subscriber, report.decisions) if each.discovery and each.experiment]
    early = f" ({sum((at or 0) < 1 for at in reached):,} before their experiment's planned end)" * bool(reached)
    among = plural(report.decisions, "decision" if reached else "result")
    return f"{plural(found, 'discovery', 'discoveries')}{early} in {among}.\n"


@contextmanager
def _kafka(flags: dict[str, Any], scratch: Path) -> Iterator[tuple["Cluster", "Topics"]]:
    from layerfdr.operations.local_kafka.broker import LocalKafka
    from layerfdr.streaming.kafka.cluster import Cluster

    with ExitStack() as stack:
        if flags["bootstrap"] or flags["client_properties"]:
            # Never the prefix itself: a demo must not spend the budget of a real session.
            flags["prefix"] = f"{flags['prefix'] or 'layerfdr'}-demo-{uuid.uuid4().hex[:8]}"
            say("note", f"the demo's topics start with {flags['prefix']}, and will stay on the cluster")
        else:
            say("", "Starting a local Kafka ...")
            kafka = stack.enter_context(LocalKafka(scratch / "kafka"))
            stack.callback(kafka.stop, patience=0)  # its data is about to be deleted
            flags["bootstrap"] = kafka.bootstrap
        connection, topics = shared.connect(flags)
        yield Cluster(connection), topics


def _decide_all(cluster: "Cluster", topics: "Topics", flags: shared.Flags, scratch: Path) -> "SessionIndex":
    """Run a real worker process until it has committed all the input."""
    from layerfdr.operations.local_kafka.tether import Tethered
    from layerfdr.streaming.index.follower import SessionFollower

    passed = ("bootstrap", "prefix", "client_properties", "replication")
    settings = {name: flags[name] for name in passed if flags[name]}
    settings |= {"data_dir": scratch, "http_port": 0, "http_host": "127.0.0.1"}
    environment = os.environ | {f"LAYERFDR_{name.upper()}": str(value) for name, value in settings.items()}
    log = scratch / "worker.log"
    worker = Tethered([sys.executable, "-P", "-m", "layerfdr", "worker"], log, environment=environment)
    try:
        with progress("deciding") as advance:
            waiting = _while_alive(worker, log)
            while not cluster.describe(topics.changelog):
                next(waiting)
            follower, done = SessionFollower(cluster, topics), 0
            ends = cluster.offsets(topics.hypotheses, range(follower.partitions), "committed")
            while True:
                follower.refresh()
                before, done = done, sum(min(end, follower.checkpoint(n).offset) for n, end in ends.items())
                if done == sum(ends.values()):
                    return follower.index
                advance(done, sum(ends.values()))
                waiting = _while_alive(worker, log) if done > before else waiting
                next(waiting)
    finally:
        worker.stop()


def _while_alive(worker: "Tethered", log: Path) -> Iterator[None]:
    """Each step is a short wait. It raises once the worker has ended, or has been waited for too long."""
    deadline = time.monotonic() + _PATIENCE
    while worker.process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.2)
        yield
    last = log.read_text(errors="replace").splitlines()[-1:]
    raise LayerFDRError(f"the worker did not finish: {last[0] if last else 'it logged nothing'}")


def _why_layers_matter(feed: "Feed", cluster: "Cluster", topics: "Topics", index: "SessionIndex") -> str:
    from layerfdr.client import Subscriber
    from layerfdr.reporting.sessions import with_experiments

    summary, stream = with_experiments(index, _SESSIONS[1], 0), feed.stream
    method, alpha = summary["settings"]["method"], summary["settings"]["alpha"]
    scores = {habit: stream.score(found) for habit, found in feed.habits.items()}
    for name in _SESSIONS:
        with Subscriber(cluster, topics.prefix, session=name) as decisions:
            scores[f"{method}, {name.replace('-', ' ')}"] = stream.score(feed.found(islice(decisions, len(stream.z))))
    sizes = {"hypothesis": len(stream.z)} | {layer: len(set(codes.tolist())) for layer, codes in stream.groups.items()}
    rows = [
        (layer, way, size, real, found, false, f"{false / max(found, 1):.0%}")
        for layer, size in sizes.items()
        for way, (false, found, real) in ((way, score[layer]) for way, score in scores.items())
    ]
    return (
        f"\n{feed.description}, decided by {method} at α = {alpha:g}.\n"
        "A team or a metric counts as discovered once any of its results is.\n\n"
        + table(("layer", "decided by", "groups", "with a true effect", "discovered", "false", "false share"), rows)
        + "\n\nWithout layers, false discoveries are held down among results only, and each may put a new team or\n"
        "metric on the list. With layers, a new group must pass its own layer's level too, which costs some power.\n"
        f"This is one run. The guarantee is on the average: {summary['guarantee']['statement']}."
    )
