"""Whether a partition's four topics still agree with its checkpoint. Only their last records are read.

The checkpoint names the last record that it accounts for in each: its tail. If that is gone, the topic has lost
records. If an output of later input follows it, the changelog has. Aborted records are not seen, so they do no harm.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain

from layerfdr.engine.records import parse
from layerfdr.errors import Damaged, Disagreement, shown
from layerfdr.streaming.commit.deployment import Deployment
from layerfdr.streaming.commit.written import Written, position_in
from layerfdr.streaming.formats.changelog import Checkpoint, SessionRecord, Tail, Tails, tag_of
from layerfdr.streaming.formats.outputs import dead_letter_from, forwarded_from, home
from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.kafka.cluster import Denied, Unavailable
from layerfdr.streaming.kafka.reader import Reader

log = logging.getLogger(__name__)

#: How many offsets are searched where no tail says where to look: in each output, and in all the input.
_OUTPUT_WINDOW, _INPUT_WINDOW = 200_000, 40_000
#: How many offsets of undecided input are searched for records to forward. That is several whole batches.
_COMING = 25_000


def verify(
    deployment: Deployment,
    reader: Reader,
    partition: int,
    checkpoint: Checkpoint,
    stored_sessions: Iterable[tuple[bytes, SessionRecord]],
    interrupt: Callable[[], object] = lambda: None,
) -> tuple[int, Tails]:
    """Returns the input offset to go on from, and the tails. Raises `Disagreement`.

    `stored_sessions` is read only for a checkpoint without tails, such as 0.1.0 left.
    """
    return _Comparison(deployment, reader, partition, checkpoint, interrupt).run(stored_sessions)


class _Comparison:
    def __init__(
        self,
        deployment: Deployment,
        reader: Reader,
        partition: int,
        checkpoint: Checkpoint,
        interrupt: Callable[[], object],
    ) -> None:
        self._deployment, self._reader, self._partition, self._interrupt = deployment, reader, partition, interrupt
        self._topics, self._checkpoint = deployment.topics, checkpoint
        outputs = self._topics.decisions, self._topics.dead_letters
        self._starts = {topic: deployment.offset(topic, partition, "start") for topic in outputs}
        self._ends = {topic: deployment.offset(topic, partition, "committed") for topic in outputs}

    def run(self, stored_sessions: Iterable[tuple[bytes, SessionRecord]]) -> tuple[int, Tails]:
        topics, tails = self._topics, self._checkpoint.tails
        offset = self._check_input(tails.input if tails else None)
        if tails is None:
            tails = self._check_by_counts(stored_sessions)
        else:
            self._check_output(topics.decisions, tails.decision, lambda raw: tag_of(raw[2]), self._decision_from)
            with self._if_allowed(tails.dead_letter):
                self._check_output(topics.dead_letters, tails.dead_letter, self._letter_from, self._letter_from)
        self._check_forwards(tails, offset)
        return offset, tails

    def _read(self, topic: str, partition: int, start: int, end: int) -> Iterator[list[Raw]]:
        return self._reader.read(topic, partition, start, end, interrupt=self._interrupt)

    @contextmanager
    def _if_allowed(self, last: Tail | None) -> Iterator[None]:
        """Release 0.1.0 gave workers no right to read the dead letters."""
        try:
            yield
        except Denied as error:
            if self._ends[self._topics.dead_letters] > (last.offset + 2 if last else 0):
                log.warning("partition %d: its last dead letters were not verified: %s", self._partition, error)

    def _check_input(self, tail: Tail | None) -> int:
        """Returns the offset to go on from. If a marker was lost, a new record may have taken its place."""
        deployment, topic, partition, offset = (
            self._deployment,
            self._topics.hypotheses,
            self._partition,
            self._checkpoint.offset,
        )
        start, stable, end = (deployment.offset(topic, partition, which) for which in ("start", "committed", "end"))
        deployment.check_input(partition, start, offset)
        needed = tail.offset + 1 if tail else offset
        if stable < min(needed, end):
            raise Unavailable(f"input that was decided lies in a transaction that hangs at offset {stable} of {topic}")
        if end < needed:
            raise deployment.lost_input(partition, f"ends at offset {end}, before the checkpoint {offset}")
        if tail is None or tail.offset < start:
            return offset
        found = list(chain.from_iterable(self._read(topic, partition, tail.offset, min(offset, stable))))
        if not found or (found[0][0], tag_of(found[0][2])) != (tail.offset, tail.tag):
            raise deployment.lost_input(partition, f"no longer has the record that stood at offset {tail.offset}")
        return offset if len(found) == 1 and offset <= stable else needed

    def _decision_from(self, raw: Raw) -> int:
        return position.source.offset if (position := position_in(raw[2])) else -1

    def _letter_from(self, raw: Raw) -> int:
        partition, offset = dead_letter_from(raw[3])
        return offset if partition == self._partition else -1

    def _check_output(
        self, topic: str, tail: Tail | None, tag: Callable[[Raw], int], origin: Callable[[Raw], int]
    ) -> None:
        start, end = self._starts[topic], self._ends[topic]
        if tail and end <= tail.offset:
            raise self._lost(topic, f"it ends at offset {end}, but had a record at {tail.offset}")
        wanted = tail if tail and tail.offset >= start else None  # retention may have taken it
        for raw in chain.from_iterable(self._read(topic, self._partition, wanted.offset if wanted else start, end)):
            if origin(raw) >= self._checkpoint.offset:
                raise self._ahead(topic, self._partition, raw[0])
            if wanted and tag(raw) == wanted.tag:
                wanted = None
        if wanted:
            raise self._lost(topic, f"its record at offset {wanted.offset} is gone, or was aborted")

    def _check_by_counts(self, stored_sessions: Iterable[tuple[bytes, SessionRecord]]) -> Tails:
        """For a checkpoint of 0.1.0: compare each session's last seq, and the count of dead letters, near the end."""
        topics, written = self._topics, Written(self._partition)
        begins = {topic: max(self._starts[topic], end - _OUTPUT_WINDOW) for topic, end in self._ends.items()}
        reads = {topic: self._read(topic, self._partition, begins[topic], end) for topic, end in self._ends.items()}
        written.add_decisions(reads[topics.decisions])
        with self._if_allowed(None):
            written.add_dead_letters(reads[topics.dead_letters])
            due = sum(self._checkpoint.dead_letters.values())
            if begins[topics.dead_letters] == 0 and written.dead_letters < due:
                raise self._lost(topics.dead_letters, f"it has {written.dead_letters} of {due}")
        if written.passed > self._checkpoint.offset:
            raise self._lost(
                topics.changelog,
                f"its checkpoint is at input offset {self._checkpoint.offset}, but the outputs reach {written.passed}",
            )
        for key, stored in stored_sessions:
            in_window = key in written.seqs or stored.since >= begins[topics.decisions]
            if in_window and (seq := written.seqs.get(key, 0)) < stored.decided:
                raise self._lost(
                    topics.decisions, f"session {shown(key.decode())} ends at seq {seq} of {stored.decided}"
                )
        return written.tails

    def _check_forwards(self, tails: Tails, offset: int) -> None:
        """Check that the last record forwarded to each partition is still there, and that none lies beyond `offset`.

        The second search is made only in the partitions to which the coming input will be forwarded.
        """
        topic, count, ours = self._topics.hypotheses, self._deployment.partitions, self._partition
        starts, stable, ends = (
            self._deployment.cluster.offsets(topic, range(count), which) for which in ("start", "committed", "end")
        )
        sessions: set[str | None] = set()
        with suppress(Damaged):  # the lane stops there, once it has decided what comes before
            for batch in self._read(topic, ours, offset, min(stable[ours], offset + _COMING)):
                sessions.update(parse(value, key).session for _, key, value, _ in batch)
        bound_for = {home(session, count) for session in sessions if session} - {ours}
        for to in sorted(bound_for | tails.forwards.keys()):
            tail, window = tails.forwards.get(to), _INPUT_WINDOW // len(bound_for) if to in bound_for else 1
            begin = max(starts[to], tail.offset if tail else stable[to] - window)
            missing = tail is not None and tail.offset >= begin and not stable[to] <= tail.offset < ends[to]
            spans = [(begin, min(stable[to], begin + window))]
            if to in bound_for:
                spans.append((max(begin + window, stable[to] - window), stable[to]))
            for raw in (raw for span in spans for batch in self._read(topic, to, *span) for raw in batch):
                if raw[3] and (origin := forwarded_from(topic, raw[3])) and origin[0] == ours:
                    if origin[1] >= offset:
                        raise self._ahead(topic, to, raw[0])
                    missing = missing and tail != Tail(raw[0], origin[1])
            if missing:
                raise Disagreement(f"{topic}, partition {to}, has lost a record that partition {ours} forwarded to it")

    def _lost(self, topic: str, evidence: str) -> Disagreement:
        return Disagreement(f"{topic}, partition {self._partition}, has lost records: {evidence}")

    def _ahead(self, topic: str, partition: int, offset: int) -> Disagreement:
        found = f"{topic}, partition {partition}, has a record at offset {offset} for input beyond its checkpoint"
        return self._lost(self._topics.changelog, found)
