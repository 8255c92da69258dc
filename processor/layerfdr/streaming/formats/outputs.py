"""What a batch of one partition's input turns into: decisions, dead letters and forwarded records.

The worker commits these; the audit computes them again and compares.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
from confluent_kafka import murmur2

from layerfdr.common.limits import MAX_RECORD_BYTES
from layerfdr.engine import Engine
from layerfdr.engine.decision import Decision, encode_decisions
from layerfdr.engine.meanings import MEANINGS
from layerfdr.engine.records import Experiment, Plan, Record, Retract, Unusable, parse
from layerfdr.engine.running import Running
from layerfdr.engine.versions import FORMAT
from layerfdr.errors import Refusal
from layerfdr.streaming.formats.history import History, stretch_at
from layerfdr.streaming.formats.raw import Headers, Raw
from layerfdr.streaming.formats.receipts import apply_with_receipt, ticket_in

#: On a forwarded record: "<topic>:<partition>:<offset>" of where it first arrived.
ORIGIN = "layerfdr.origin"
CODE = "layerfdr.code"
SESSION = "layerfdr.session"
#: The format of the release that refused the record. Release 0.1.0, which is format 1, left this out.
JUDGED = "layerfdr.format"
TRUNCATED = "layerfdr.truncated"
CONNECT = "__connect.errors."
#: The records that are parsed at a time. Their objects then stay in the CPU's cache until they are freed.
_SLICE = 64
#: One record of an experiment can call for thousands of decisions, so a batch ends once those take this much.
_BATCH_BYTES = 4 * 2**20


class Copy(NamedTuple):
    """A dead letter or a forwarded record: the input at `offset`, sent on to `partition` of some topic."""

    offset: int
    session: str | None
    partition: int
    key: bytes | None
    value: bytes | None
    headers: Headers


@dataclass
class Outputs:
    #: How many of the batch's records these account for.
    inputs: int = 0
    #: How many decisions were not the first that their record gave.
    beyond_first: int = 0
    #: Key and value.
    decisions: list[tuple[bytes, bytes]] = field(default_factory=list)
    #: The key, the experiment and the id of each decision that was a discovery.
    discoveries: list[tuple[bytes, str | None, str]] = field(default_factory=list)
    #: The verdict of each decision that has one.
    verdicts: list[str] = field(default_factory=list)
    #: The plans that the batch started, each with its session's alpha.
    plans: dict[Running, float] = field(default_factory=dict)
    dead_letters: list[tuple[Copy, Refusal]] = field(default_factory=list)
    forwards: list[Copy] = field(default_factory=list)
    #: The ticket and the outcome of each record that asked for a receipt.
    receipts: list[tuple[bytes, bytes]] = field(default_factory=list)

    @property
    def decided(self) -> int:
        """How many records had decisions."""
        return len(self.decisions) - self.beyond_first

    def add(self, decisions: list[Decision], keys: dict[str, bytes]) -> int:
        """Encode and add these decisions. Returns their size in bytes."""
        values = encode_decisions(decisions)
        self.decisions += zip([keys[d.session] for d in decisions], values, strict=True)
        self.discoveries += [(keys[d.session], d.experiment, d.id) for d in decisions if d.discovery]
        self.verdicts += [d.verdict for d in decisions if d.verdict]
        return sum(map(len, values))


def home(session: str, partitions: int) -> int:
    """The partition that Java's default partitioner gives to the session's name."""
    return murmur2(session.encode(), partitions)


@dataclass
class Partition:
    """One partition of the input topic. Its decisions and dead letters go to the same partition number."""

    topic: str
    number: int
    partitions: int
    engine: Engine
    #: Which format decides which input.
    formats: History = ((FORMAT, 0),)
    #: Whether to write receipts for HTTP callers. A replay does not.
    receipts: bool = False

    def process(self, batch: list[Raw], prepare: Callable[[list[str], list[Record]], None] | None = None) -> Outputs:
        """Takes the whole batch, or as much of it as `Outputs.inputs` says.

        Records are applied in slices. Before each, `prepare` gets the names of this partition's sessions that are new
        to the batch, and the slice's records, so that a store can load what they need.
        """
        format, until = stretch_at(self.formats, batch[0][0] if batch else 0)
        if batch and batch[-1][0] >= until:
            batch = [raw for raw in batch if raw[0] < until]
        outputs, apply, number, size = Outputs(len(batch)), self.engine.apply, self.number, 0
        homes: dict[str | None, int] = {None: number}
        keys: dict[str, bytes] = {}
        for start in range(0, len(batch), _SLICE):
            raws = batch[start : start + _SLICE]
            records = _parse(raws, format)
            new = {name: home(name, self.partitions) for r in records if (name := r.session) not in homes and name}
            added = {name: name.encode() for name in new if new[name] == number}
            homes.update(new.items())
            keys.update(added)
            if prepare:
                prepare(list(added), records)

            decided: list[Decision] = []
            for raw, record in zip(raws, records, strict=True):
                if homes[record.session] != number:
                    outputs.forwards.append(self._forward(raw, record.session, homes[record.session]))
                    continue
                if raw[3] and self.receipts and (ticket := ticket_in(raw[3])):
                    outcome, receipt = apply_with_receipt(self.engine, record, {"partition": number, "offset": raw[0]})
                    outputs.receipts.append((ticket, receipt))
                    size += len(receipt)
                else:
                    outcome = apply(record, {"partition": number, "offset": raw[0]})
                if type(outcome) is Decision:
                    decided.append(outcome)
                elif isinstance(outcome, Refusal):
                    outputs.dead_letters.append((self._dead_letter(raw, record.session, outcome, format), outcome))
                else:
                    if isinstance(outcome, list):
                        decided += outcome
                        outputs.beyond_first += len(outcome) - 1
                    if type(record) is Experiment and record.progress < 1:  # its state repeats the shared groups
                        size += len(record.results) * sum(map(len, record.groups.values()))
                    elif type(record) is Plan:  # and so does a plan's, with its metrics
                        size += len(record.variants) * _plan_bytes(record)
                        self._note_plan(record, outputs)
                    if len(decided) >= _SLICE or type(record) is Retract:  # a small record, but large verdicts
                        size += outputs.add(decided, keys)
                        decided = []
                    if size > _BATCH_BYTES:
                        outputs.inputs = start + raws.index(raw) + 1
                        break
            outputs.add(decided, keys)
            if size > _BATCH_BYTES:
                outputs.inputs = min(outputs.inputs, start + len(raws))
                break
        return outputs

    def _note_plan(self, plan: Plan, outputs: Outputs) -> None:
        """A repeated plan is left out: its experiment is in the store already, or has ended."""
        session = self.engine.open[plan.session]
        if (running := session.experiments.running.get(plan.experiment)) and not running.stored:
            outputs.plans[running] = session.settings.alpha

    def _forward(self, raw: Raw, session: str | None, to: int) -> Copy:
        offset, key, value, headers = raw
        origin = f"{self.topic}:{self.number}:{offset}".encode()
        return Copy(offset, session, to, key, value, [*_senders(headers), (ORIGIN, origin)])

    def _dead_letter(self, raw: Raw, session: str | None, refusal: Refusal, format: int) -> Copy:
        """The input may be as large as the broker allows, so what is over the limits is cut."""
        offset, key, value, headers = raw
        notes = {
            CONNECT + "topic": self.topic,
            CONNECT + "partition": str(self.number),
            CONNECT + "offset": str(offset),
            CONNECT + "exception.message": refusal.message[:2000],
            CODE: refusal.code,
        }
        if format > 1:
            notes[JUDGED] = str(format)
        if session:
            notes[SESSION] = session
        # A dead letter that was sent in again still carries the notes of its first refusal.
        kept = [header for header in _senders(headers) if not header[0].startswith((CONNECT, "layerfdr."))]
        cuts = []
        if value and len(value) > MAX_RECORD_BYTES:
            cuts.append(f"value had {len(value)} bytes")
            value = value[:MAX_RECORD_BYTES]
        if (size := _envelope_size(key, headers)) > MAX_RECORD_BYTES:
            cuts.append(f"key and headers had {size} bytes")
            key, kept = key and key[:MAX_RECORD_BYTES], []
        if cuts:
            notes[TRUNCATED] = "; ".join(cuts)
        kept += [(name, note.encode()) for name, note in notes.items()]
        return Copy(offset, session, self.number, key, value, kept)


def forwarded_from(topic: str, headers: Headers | None) -> tuple[int, int] | None:
    """A forward's origin; (-1, -1) if unreadable. One that names another topic was copied here, and is no forward."""
    named, *rest = (dict(headers or ()).get(ORIGIN) or b"").split(b":", 1)
    return _partition_and_offset(*rest[0].partition(b":")[::2]) if rest and named == topic.encode() else None


def dead_letter_from(headers: Headers | None) -> tuple[int, int]:
    """The partition and offset of a dead letter's input; (-1, -1) if it names none."""
    notes = dict(headers or ())
    return _partition_and_offset(notes.get(CONNECT + "partition"), notes.get(CONNECT + "offset"))


def _partition_and_offset(partition: bytes | None, offset: bytes | None) -> tuple[int, int]:
    if partition and offset and (partition + offset).isdigit() and len(partition + offset) < 19:
        return int(partition), int(offset)
    return -1, -1


def describe_dead_letter(key: bytes | None, value: bytes | None, headers: Headers | None) -> dict[str, Any]:
    """A dead letter as plain values. Bytes that are not UTF-8 are shown as escapes."""

    def text(raw: bytes | None) -> str | None:
        return None if raw is None else raw.decode(errors="backslashreplace")

    notes = {name: text(note) for name, note in headers or ()}

    def number(name: str, digits: int) -> int | None:
        note = notes.get(name) or ""
        return int(note) if note.isdecimal() and len(note) <= digits else None

    return {
        "code": notes.get(CODE),
        "message": notes.get(CONNECT + "exception.message"),
        "session": notes.get(SESSION),
        "partition": number(CONNECT + "partition", 9),
        "offset": number(CONNECT + "offset", 18),
        "truncated": notes.get(TRUNCATED),
        "key": text(key),
        "value": text(value),
        "format": number(JUDGED, 9) or 1,
    }


def _senders(headers: Headers | None) -> list[tuple[str, bytes | None]]:
    """The sender's own headers, with names cut at a NUL as librdkafka cuts them, so that both clients agree."""
    named = ((name.partition("\0")[0], value) for name, value in headers or ())
    return [header for header in named if header[0] != ORIGIN]


def _envelope_size(key: bytes | None, headers: Headers | None) -> int:
    return len(key or b"") + sum(len(name.encode()) + len(value or b"") + 8 for name, value in _senders(headers))


def _parse(raws: list[Raw], format: int) -> list[Record]:
    records = [
        _with_envelope(value, key, headers) if headers or (key and len(key) > MAX_RECORD_BYTES) else parse(value, key)
        for _, key, value, headers in raws
    ]
    if format == FORMAT:
        return records
    return [MEANINGS[format].reread(record, raw[2]) for raw, record in zip(raws, records, strict=True)]


def _plan_bytes(plan: Plan) -> int:
    return len(plan.metrics) * sum(map(len, plan.groups.values())) + len(msgspec.json.encode(plan.metrics))


def _with_envelope(value: bytes | None, key: bytes | None, headers: Headers | None) -> Record:
    if (size := _envelope_size(key, headers)) <= MAX_RECORD_BYTES:
        return parse(value, key)
    message = f"the key and headers have {size} bytes; the limit is {MAX_RECORD_BYTES}"
    return Unusable(None, Refusal("too_large", message))
