"""`layerfdr send`."""

import sys
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.reading_flags import read_options, reading
from layerfdr.cli.terminal import plural, progress, say
from layerfdr.common.scratch_files import scratch_file
from layerfdr.engine import Engine
from layerfdr.engine.records import Experiment, Hypothesis, Look, Plan, Retract

if TYPE_CHECKING:
    from layerfdr.streaming.kafka.cluster import Cluster
    from layerfdr.streaming.kafka.topics import Topics


@click.command()
@click.argument("file", type=shared.FILE)
@shared.cluster
@shared.new_topics
@shared.settings
@reading
@shared.after
@shared.keep_columns
@shared.dry_run
def send(file: str, **flags: Any) -> None:
    """Check a file's results, send them to Kafka, and wait for delivery.

    FILE is read as `decide` reads it, but needs ids. Nothing is sent until the whole file has been checked.
    Sending it twice spends nothing the second time.

    \b
    Example:
      layerfdr send results.csv --session checkout --layers team,metric
    """
    from layerfdr.streaming.kafka.cluster import Cluster

    connection, topics = shared.connect(flags)
    cluster = Cluster(connection)
    with CheckedFile(file, flags, is_kept=True, fetch=_existing_sessions(cluster, topics)) as checked:
        if not flags["dry_run"]:
            checked.send(cluster, topics)
    if flags["dry_run"]:
        say("", f"Would send {checked.contents} to {topics.hypotheses}. This was a dry run, so nothing was sent.")
    else:
        say("", f"Sent {checked.contents} to {topics.hypotheses}.")
    sys.exit(checked.steps.exit_status())


def _existing_sessions(cluster: "Cluster", topics: "Topics") -> Callable[[Engine, str], bool]:
    """Reads each session from Kafka. A user who may only write can still send, unchecked against the session."""
    from layerfdr.streaming.index.lookup import SettingsLookup
    from layerfdr.streaming.kafka.cluster import Denied

    lookup, allowed = None, True

    def fetch(engine: Engine, name: str) -> bool:
        nonlocal lookup, allowed
        try:
            if allowed:
                lookup = lookup or SettingsLookup(cluster, topics)
                lookup.copy_into(engine, name)
        except Denied:
            allowed = False
            say("note", "these credentials may not read the sessions, so existing settings were not checked")
        return allowed

    return fetch


class CheckedFile:
    """The records of a file that a worker would accept, set aside on disk until all are known."""

    def __init__(
        self,
        file: str,
        flags: shared.Flags,
        is_kept: bool,
        fetch: Callable[[Engine, str], bool] = lambda engine, name: True,
    ) -> None:
        from layerfdr.cli.file_steps import FileSteps
        from layerfdr.sources.files.run import FileRun

        self._flags = flags
        self.run = FileRun(file, read_options(flags, is_kept), shared.given_settings(flags), Engine(), fetch)
        self.steps = FileSteps(self.run, "checking")
        self._kinds: Counter[type] = Counter()
        self._experiments: set[tuple[str, str]] = set()

    @property
    def contents(self) -> str:
        kinds, looks = self._kinds, self._kinds[Experiment] + self._kinds[Look]
        hypotheses = plural(kinds[Hypothesis], "hypothesis", "hypotheses")
        parts = (
            (kinds[Plan], plural(kinds[Plan], "plan")),
            (looks, f"{plural(looks, 'look')} at {plural(len(self._experiments), 'experiment')}"),
            (kinds[Retract], plural(kinds[Retract], "retraction")),
            (kinds[Hypothesis], hypotheses),
        )
        return " and ".join(words for count, words in parts if count) or hypotheses

    def __enter__(self) -> Self:
        self._spool = scratch_file()
        for _, record, value, outcome in self.steps:
            if outcome or not isinstance(record, Hypothesis):
                key = (record.session or "").encode()
                self._spool.write(b"%d %d\n%b%b" % (len(key), len(value), key, value))
                self._kinds[type(record)] += 1
                if isinstance(record, Experiment | Look):
                    self._experiments.add((record.session, record.experiment))
        return self

    def __exit__(self, *exception: object) -> None:
        self._spool.close()

    def send(self, cluster: "Cluster", topics: "Topics") -> None:
        from layerfdr.client import Publisher

        spool, flags, records = self._spool, self._flags, self._kinds.total()
        spool.seek(0)
        publisher = Publisher(cluster, topics.prefix, partitions=flags["partitions"], replication=flags["replication"])
        with progress("sending") as advance, publisher:
            for count in range(records):
                key_size, value_size = map(int, spool.readline().split())
                publisher.send_bytes(spool.read(key_size).decode(), spool.read(value_size))
                if count % 2048 == 0:
                    advance(count, records)
