"""What a batch of one partition's input turns into: decisions, dead letters and forwarded records.

The worker commits these; the audit computes them again and compares.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from confluent_kafka import murmur2

from layerfdr.decision import Decision, encode_decision
from layerfdr.engine import Engine
from layerfdr.errors import Refusal
from layerfdr.kafka.reader import Headers, Raw
from layerfdr.limits import MAX_RECORD_BYTES
from layerfdr.records import Record, Unusable, parse

#: On a forwarded record: "<topic>:<partition>:<offset>" of where it first arrived.
ORIGIN = "layerfdr.origin"
CODE = "layerfdr.code"
SESSION = "layerfdr.session"
TRUNCATED = "layerfdr.truncated"
CONNECT = "__connect.errors."
#: The records that are parsed at a time. Their objects then stay in the CPU's cache until they are freed.
_SLICE = 64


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
    #: Key and value.
    decisions: list[tuple[bytes, bytes]] = field(default_factory=list)
    #: The key and the id of each decision that was a discovery.
    discoveries: list[tuple[bytes, str]] = field(default_factory=list)
    dead_letters: list[tuple[Copy, Refusal]] = field(default_factory=list)
    forwards: list[Copy] = field(default_factory=list)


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

    def process(self, batch: list[Raw], prepare: Callable[[list[str], list[Record]], None] | None = None) -> Outputs:
        """Before each slice is applied, `prepare` is told its records, and the sessions at home here that it adds."""
        outputs, apply, number = Outputs(), self.engine.apply, self.number
        homes: dict[str | None, int] = {None: number}
        keys: dict[str, bytes] = {}
        for start in range(0, len(batch), _SLICE):
            raws = batch[start : start + _SLICE]
            records = [
                _with_envelope(value, key, headers)
                if headers or (key and len(key) > MAX_RECORD_BYTES)
                else parse(value, key)
                for _, key, value, headers in raws
            ]
            new = {name: home(name, self.partitions) for r in records if (name := r.session) not in homes and name}
            added = {name: name.encode() for name in new if new[name] == number}
            homes.update(new.items())
            keys.update(added)
            if prepare:
                prepare(list(added), records)

            decided = []
            for raw, record in zip(raws, records, strict=True):
                if homes[record.session] != number:
                    outputs.forwards.append(self._forward(raw, record.session, homes[record.session]))
                elif type(outcome := apply(record, {"partition": number, "offset": raw[0]})) is Decision:
                    decided.append(outcome)
                elif isinstance(outcome, Refusal):
                    outputs.dead_letters.append((self._dead_letter(raw, record.session, outcome), outcome))
            outputs.decisions += zip([keys[d.session] for d in decided], map(encode_decision, decided), strict=True)
            outputs.discoveries += [(keys[d.session], d.id) for d in decided if d.discovery]
        return outputs

    def _forward(self, raw: Raw, session: str | None, to: int) -> Copy:
        offset, key, value, headers = raw
        origin = f"{self.topic}:{self.number}:{offset}".encode()
        return Copy(offset, session, to, key, value, [*_senders(headers), (ORIGIN, origin)])

    def _dead_letter(self, raw: Raw, session: str | None, refusal: Refusal) -> Copy:
        """The input may be as large as the broker allows, so what is over the limits is cut."""
        offset, key, value, headers = raw
        notes = {
            CONNECT + "topic": self.topic,
            CONNECT + "partition": str(self.number),
            CONNECT + "offset": str(offset),
            CONNECT + "exception.message": refusal.message[:2000],
            CODE: refusal.code,
        }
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


def describe_dead_letter(key: bytes | None, value: bytes | None, headers: Headers | None) -> dict[str, Any]:
    """A dead letter as plain values. Bytes that are not UTF-8 are shown as escapes."""

    def text(raw: bytes | None) -> str | None:
        return None if raw is None else raw.decode(errors="backslashreplace")

    notes = {name: text(note) for name, note in headers or ()}
    partition, offset = (notes.get(CONNECT + name) or "" for name in ("partition", "offset"))
    return {
        "code": notes.get(CODE),
        "message": notes.get(CONNECT + "exception.message"),
        "session": notes.get(SESSION),
        "partition": int(partition) if partition.isdecimal() and len(partition) < 10 else None,
        "offset": int(offset) if offset.isdecimal() and len(offset) < 19 else None,
        "truncated": notes.get(TRUNCATED),
        "key": text(key),
        "value": text(value),
    }


def _senders(headers: Headers | None) -> list[tuple[str, bytes | None]]:
    """The sender's own headers, with names cut at a NUL as librdkafka cuts them, so that both clients agree."""
    named = ((name.partition("\0")[0], value) for name, value in headers or ())
    return [header for header in named if header[0] != ORIGIN]


def _envelope_size(key: bytes | None, headers: Headers | None) -> int:
    return len(key or b"") + sum(len(name.encode()) + len(value or b"") + 8 for name, value in _senders(headers))


def _with_envelope(value: bytes | None, key: bytes | None, headers: Headers | None) -> Record:
    if (size := _envelope_size(key, headers)) <= MAX_RECORD_BYTES:
        return parse(value, key)
    message = f"the key and headers have {size} bytes; the limit is {MAX_RECORD_BYTES}"
    return Unusable(None, Refusal("too_large", message))
