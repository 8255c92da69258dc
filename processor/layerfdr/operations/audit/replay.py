"""The audit's steps: note where the topics end, replay each partition, and compare its outputs with theirs."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import chain, islice
from typing import Any

from layerfdr.engine.records import parse
from layerfdr.engine.versions import FORMAT
from layerfdr.errors import Disagreement
from layerfdr.operations.audit.copies import CopyComparison, FoundCopy
from layerfdr.operations.audit.decisions import DecisionComparison
from layerfdr.operations.audit.report import Report, SessionReport
from layerfdr.reporting.sessions import UnknownSession
from layerfdr.streaming.commit.past_formats import past_formats
from layerfdr.streaming.formats.changelog import Checkpoint
from layerfdr.streaming.formats.history import History
from layerfdr.streaming.formats.outputs import SESSION, Outputs, Partition, dead_letter_from, forwarded_from
from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.kafka.checkpoints import last_checkpoint
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.streaming.store.replay import replay, scratch_store

#: How long a committed transaction's markers may take to reach all its partitions.
_SETTLE_SECONDS = 5.0


def audit(
    cluster: Cluster,
    topics: Topics,
    session: str | None = None,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Report:
    """The whole log is replayed, since a session's records may arrive anywhere; `session` narrows the report."""
    with closing(Audit(cluster, topics)) as running:
        report = running.run(progress)
    if session is not None and not report.cannot_tell:
        known = [entry.session for entry in report.sessions]
        report.sessions = [entry for entry in report.sessions if entry.session == session]
        report.findings = [finding for finding in report.findings if finding.session == session]
        if not report.sessions and not report.findings:
            raise UnknownSession(session, known)
    return report


class Audit:
    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        self._partitions = topics.require(cluster, topics.hypotheses).partitions
        self._counts = {topic: info.partitions for topic, info in cluster.describe(*topics.all).items()}
        self._report = Report()
        self._dead_letters = CopyComparison("dead letter", topics.dead_letters, topics.hypotheses)
        self._forwards = CopyComparison("forwarded record", topics.hypotheses, topics.hypotheses)
        self._inputs, self._outputs = Reader(cluster.connection), Reader(cluster.connection)

    def close(self) -> None:
        for each in (self._inputs, self._outputs, self._dead_letters, self._forwards):
            each.close()

    def _offsets(self, topic: str, which: Any) -> dict[int, int]:
        """0 for a partition, or a topic, that does not exist."""
        return defaultdict(int, self._cluster.offsets(topic, range(self._counts.get(topic, 0)), which))

    def run(self, progress: Callable[[int, int], object]) -> Report:
        topics, report = self._topics, self._report
        report.cannot_tell = self._obstacle()
        if report.cannot_tell:
            return report
        # Read in this order, the ends include every output of the checkpoints, and the input of every output.
        stored = self._checkpoints()
        checkpoints = defaultdict(int, {n: checkpoint.offset for n, checkpoint in stored.items()})
        decision_ends, decided = self._settled_ends(topics.decisions)
        dead_letter_ends, dead_lettered = self._settled_ends(topics.dead_letters)
        input_ends, forwarded = self._settled_ends(topics.hypotheses)
        later_ends = self._offsets(topics.hypotheses, "end")

        self._read_dead_letters(dead_letter_ends)

        done, total = 0, sum(input_ends.values())
        ends = {topics.decisions: decision_ends, topics.dead_letters: dead_letter_ends}
        starts = {topic: self._offsets(topic, "start") for topic in ends}

        def read_outputs(n: int, topic: str, start: int) -> Iterator[list[Raw]]:
            return self._outputs.read(topic, n, max(start, starts[topic][n]), ends[topic][n])

        for n in range(max(self._partitions, self._counts.get(topics.decisions, 0))):
            formats = past_formats(topics, n, stored.get(n) or Checkpoint(FORMAT), partial(read_outputs, n))
            found = chain.from_iterable(read_outputs(n, topics.decisions, 0))
            passed = checkpoints[n] * (n in decided)
            for offset in self._replay(n, formats, input_ends[n], found, passed):
                progress(done + offset, total)
            done += input_ends[n]

        self._dead_letters.finish(report, {n: checkpoints[n] for n in dead_lettered}, {})
        unreplayed = {n: range(input_ends[n], later_ends[n]) for n in range(self._partitions)}
        self._forwards.finish(report, checkpoints if len(forwarded) == self._partitions else {}, unreplayed)
        report.dead_letters, report.forwarded = self._dead_letters.matched, self._forwards.matched
        report.sessions.sort(key=lambda entry: entry.session)
        return report

    def _obstacle(self) -> str | None:
        topic = self._topics.hypotheses
        for partition, start in self._offsets(topic, "start").items():
            if start > 0:
                return f"the input is truncated: {topic}, partition {partition}, starts at offset {start}"
        if "compact" in self._cluster.config(topic)["cleanup.policy"]:
            return f"the input may be truncated: {topic} is compacted, which removes records unseen"
        if self._counts.get(self._topics.changelog, self._partitions) != self._partitions:
            return f"the partition count of {topic} has changed, so the sessions' homes have moved"
        return None

    def _checkpoints(self) -> dict[int, Checkpoint]:
        topic = self._topics.changelog
        starts, ends = self._offsets(topic, "start"), self._offsets(topic, "committed")
        found = {}
        for n in ends:
            with suppress(Disagreement):  # the outputs can be judged without it
                found[n] = last_checkpoint(self._outputs, topic, n, starts[n], ends[n])
        return found

    def _settled_ends(self, topic: str) -> tuple[dict[int, int], set[int]]:
        """The committed ends, and the partitions in which no open transaction can hide committed records."""
        written, deadline = self._offsets(topic, "end"), time.monotonic() + _SETTLE_SECONDS
        while True:
            ends = self._offsets(topic, "committed")
            unsettled = {n for n in written if ends[n] < written[n]}
            if not unsettled or time.monotonic() > deadline:
                return ends, set(range(self._partitions)) - unsettled
            time.sleep(0.05)

    def _replay(self, number: int, formats: History, end: int, found: Iterator[Raw], checkpoint: int) -> Iterator[int]:
        """Yields the offsets that it reaches."""
        topics = self._topics
        comparison = DecisionComparison(self._report, topics.decisions, number, topics.hypotheses)
        digests: dict[bytes, Any] = defaultdict(hashlib.sha256)
        discoveries: dict[bytes, int] = defaultdict(int)
        with scratch_store() as store:
            partition = Partition(topics.hypotheses, number, self._partitions, store.engine, formats)
            for batch, outputs, _ in replay(partition, store, self._inputs.read(topics.hypotheses, number, 0, end)):
                self._report.inputs += len(batch)
                for key, experiment, id in outputs.discoveries:
                    digests[key].update((experiment.encode() + b"\xfe" if experiment else b"") + id.encode() + b"\xff")
                    discoveries[key] += 1
                taken = list(islice(found, len(outputs.decisions)))
                comparison.compare(outputs.decisions, taken, topic_ended=len(taken) < len(outputs.decisions))
                self._note_copies(number, batch, outputs)
                yield batch[-1][0]
            decided = {key: stored.decided for key, stored in store.sessions()}
        while surplus := list(islice(found, 2000)):
            comparison.compare([], surplus, topic_ended=False)

        for key, count in decided.items():
            digests[key].update(b"%d" % count)
            self._report.sessions.append(SessionReport(key.decode(), count, discoveries[key], digests[key].hexdigest()))
        comparison.finish(checkpoint, decided)

    def _note_copies(self, number: int, batch: list[Raw], outputs: Outputs) -> None:
        self._dead_letters.expect(number, (letter for letter, _ in outputs.dead_letters))
        self._forwards.expect(number, outputs.forwards)
        self._forwards.saw(
            FoundCopy(origin, number, parse(raw[2], raw[1]).session, number, raw)
            for raw in batch
            if raw[3] and (origin := forwarded_from(self._topics.hypotheses, raw[3]))
        )

    def _read_dead_letters(self, ends: dict[int, int]) -> None:
        topic = self._topics.dead_letters
        for number, start in self._offsets(topic, "start").items():
            for raw in chain.from_iterable(self._outputs.read(topic, number, start, ends[number], 200)):
                notes, origin = dict(raw[3] or ()), dead_letter_from(raw[3])
                session = (notes.get(SESSION) or raw[1] or b"").decode(errors="replace") or None
                self._dead_letters.saw([FoundCopy(origin, origin[0], session, number, raw)])
