"""`layerfdr demo`."""

import os
import sys
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.commands.audit import conclusion
from layerfdr.cli.commands.send import CheckedFile
from layerfdr.cli.reading_flags import reading
from layerfdr.cli.session_text import describe_session
from layerfdr.cli.signals import end_like_ctrl_c
from layerfdr.cli.terminal import plural, progress, say
from layerfdr.engine.decision import Decision
from layerfdr.errors import LayerFDRError
from layerfdr.reporting.verdict_words import counted
from layerfdr.stats.verdicts import Verdict

if TYPE_CHECKING:
    from layerfdr.operations.audit import Report
    from layerfdr.operations.local_kafka.tether import Tethered
    from layerfdr.streaming.index.sessions import SessionIndex
    from layerfdr.streaming.kafka.cluster import Cluster
    from layerfdr.streaming.kafka.topics import Topics

_PATIENCE = 90.0


@click.command()
@click.argument("file", type=shared.FILE, required=False)
@shared.settings
@reading
@shared.cluster
@shared.new_topics
def demo(file: str | None, **flags: Any) -> None:
    """Stream experiments through a real Kafka and a worker, show the verdicts, and audit them.

    With no FILE it generates a year of experiments from --seed, whose truth is known, and scores the verdicts against
    the habit of p < 0.05. It starts a Kafka of its own and leaves nothing behind; with --bootstrap it uses new topics
    on that cluster.

    \b
    Examples:
      layerfdr demo
      layerfdr demo arms.csv --metrics metrics.csv --experiment-column test --arm-column variant
      layerfdr demo results.csv --layers team,metric
    """
    from layerfdr.cli.demo_stories import generated, latest_verdicts
    from layerfdr.operations.audit import audit
    from layerfdr.reporting.sessions import page

    end_like_ctrl_c()
    seed = flags["seed"] or 0
    flags["seed"] = seed if flags["shuffle"] else None
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="layerfdr-demo-")))
        story = None
        if file is None:
            file = str(scratch / "feed.jsonl")
            story = generated(seed, shared.given_settings(flags))
            Path(file).write_bytes(b"\n".join(story.records()))
            flags |= dict.fromkeys(shared.given_settings(flags))
        checked = stack.enter_context(CheckedFile(file, flags, is_kept=False))
        cluster, topics = stack.enter_context(_kafka(flags, scratch))
        say("", f"Streaming {checked.contents} through Kafka and a worker ...")
        topics.create(cluster, topics.hypotheses, flags["partitions"], flags["replication"])  # the prefix is its own
        checked.send(cluster, topics)
        index = _decide_all(cluster, topics, flags, scratch)
        report = audit(cluster, topics)
        decisions = partial(_decisions, report, cluster, topics)
        if story:
            story.tell(decisions())
        else:
            latest_verdicts(decisions())
            for summary in page(index, "", 20)["sessions"]:
                print(describe_session(summary))
            print(f"\n{_totals(decisions())}", end="")
        print(f"\n{conclusion(report)}", flush=True)
    sys.exit(report.exit_status or checked.steps.exit_status())


def _decisions(report: "Report", cluster: "Cluster", topics: "Topics") -> Iterator[Decision]:
    from layerfdr.client import Subscriber

    with Subscriber(cluster, topics.prefix) as subscriber:
        yield from islice(subscriber, report.decisions)


def _totals(decisions: Iterable[Decision]) -> str:
    verdicts: dict[object, Verdict] = {}
    count = found = early = 0
    of_experiments = False
    for each in decisions:
        if each.verdict:
            verdicts[each.session, each.experiment, each.id] = each.verdict
        count, found = count + 1, found + each.discovery
        if each.discovery and each.experiment:
            of_experiments, early = True, early + ((each.progress or 0) < 1)
    if verdicts:
        return f"Verdicts on {plural(len(verdicts), 'variant')}: {counted(Counter(verdicts.values()))}."
    before = f" ({early:,} before their experiment's planned end)" * of_experiments
    among = plural(count, "decision" if of_experiments else "result")
    return f"{plural(found, 'discovery', 'discoveries')}{before} in {among}."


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
