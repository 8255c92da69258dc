"""The changelog's format. Each partition holds the state of the input partition with the same number.

    manifest               JSON; the first record, written once: which input this state belongs to
    checkpoint             JSON; the last record of each transaction: the next input offset, and what a new
                           owner needs to verify the topics and its disk
    session/<name>         MessagePack; a session's settings and counters, and its newest ids and groups
    segment/<n>/<name>     MessagePack; older ids and groups, written once, and removed when the session closes
    experiment/<n>/<part>/<name>
                           MessagePack; a part of the session's nth experiment, removed when that ends
    receipt                MessagePack; no state, but the outcomes that HTTP callers wait for: see `receipts.py`

Ids and groups grow without bound, so each batch writes only the new ones, as a chunk. The session's record carries
small chunks until they fill a segment. The memo of an ended experiment is stored in the same way; a retraction
writes it again, and the later entry counts. `engine/running.py` and `engine/plans/state.py` list the parts of a
running experiment.

The records of an older format stay as they are until they are next written.
"""

import secrets
from collections.abc import Callable, Mapping
from typing import Any, TypeVar
from zlib import crc32

import msgspec

from layerfdr.engine.plans.state import running_from_parts
from layerfdr.engine.running import Running, name_in_start
from layerfdr.engine.session import Session
from layerfdr.engine.versions import FORMAT, check_format
from layerfdr.errors import Disagreement
from layerfdr.stats.procedure import Table, decided_in
from layerfdr.stats.settings import shared_settings
from layerfdr.streaming.formats.history import History, continued, first_two
from layerfdr.streaming.formats.outputs import Outputs
from layerfdr.streaming.formats.receipts import Piece

#: A table's number and some of its entries. The procedure's tables are numbered from 1.
Chunk = tuple[int, Table]
#: The tables of memos: of hypotheses' ids, and of ended experiments.
IDS, ENDED = 0, 254
#: How many terms a checkpoint lists. A disk whose term is older than those is rebuilt.
_TERMS = 16


class Versioned(msgspec.Struct, gc=False):
    format: int


class Manifest(Versioned):
    prefix: str
    cluster: str
    input_topic_id: str
    partitions: int


class Tail(msgspec.Struct, array_like=True, frozen=True):
    """Identifies the last record of one kind. It is at this offset, or later if a marker came in between."""

    offset: int
    #: For a dead letter or a forward, the offset of its input. For the others, the CRC-32 of the value.
    tag: int


def tag_of(value: bytes | None) -> int:
    return crc32(value or b"")


class Tails(msgspec.Struct, omit_defaults=True):
    """The last of each kind of record that a checkpoint accounts for."""

    input: Tail | None = None
    decision: Tail | None = None
    dead_letter: Tail | None = None
    #: By the input partition that it went to.
    forwards: dict[int, Tail] = {}


class Term(msgspec.Struct, array_like=True, frozen=True):
    """The period for which one worker owned a partition. It shows whether a disk's state is still in the changelog."""

    #: Drawn at random. 0 stands for the time before the first term, since format 1 had none.
    id: int
    #: The changelog offset after the last record that the owner recovered.
    start: int


def new_term(start: int) -> Term:
    return Term(1 + secrets.randbelow(2**40), start)


class Checkpoint(Versioned):
    offset: int = 0
    #: How many there have been in this partition, by code.
    dead_letters: dict[str, int] = {}
    #: Which format judged which input. Empty where there was no checkpoint to read.
    formats: History = ()
    #: Format 2 had no such history. It stored only the offset at which it took over from format 1.
    format_1_until: int = 0
    #: None in format 1.
    tails: Tails | None = None
    #: The latest terms, in order.
    terms: tuple[Term, ...] = (Term(0, 0),)
    #: The state begins at this changelog offset, with the manifest. A repair has replaced what lies before it.
    base: int = 0
    #: A repair sets this, and changes it with each commit. A worker that sees it waits, since taking the
    #: partition would abort the repair.
    repair: int = 0

    def __post_init__(self) -> None:
        if self.format <= 2:
            self.formats = first_two(self.format_1_until) if self.format == 2 else ((1, 0),)

    def upgrade(self) -> None:
        """This release judges the input from here on."""
        self.format, self.formats = FORMAT, continued(self.formats, FORMAT, self.offset)

    def count(self, outputs: Outputs) -> None:
        for _, refusal in outputs.dead_letters:
            self.dead_letters[refusal.code] = self.dead_letters.get(refusal.code, 0) + 1

    def begin_term(self, start: int) -> int:
        self.terms = (*self.terms[1 - _TERMS :], new_term(start))
        return self.terms[-1].id

    def descends_from(self, term: int, restored_to: int, end: int) -> bool:
        """Whether a disk holds a prefix of the changelog that `end`s with this checkpoint.

        Offsets alone cannot tell: a tail may have been lost, and others written in its place.
        """
        ends = [*(each.start for each in self.terms[1:]), end]
        return any(each.id == term and restored_to <= last for each, last in zip(self.terms, ends, strict=True))


class Chunks(msgspec.Struct, array_like=True, gc=False):
    """Packed end to end, so that adding one does not touch the others."""

    count: int = 0
    packed: bytes = b""

    def add(self, chunk: Chunk) -> None:
        self.count += 1
        self.packed += pack(chunk)

    def unpack(self) -> list[Chunk]:
        return _unpack_chunks(b"\xdd" + self.count.to_bytes(4) + self.packed)  # MessagePack's header for an array


class SessionRecord(Versioned, omit_defaults=True):
    """A session's own record."""

    status: str
    #: None of its decisions lies before this offset of the decisions topic.
    since: int
    settings: bytes = b""
    procedure: Any = None
    segments: int = 0
    chunks: Chunks = msgspec.field(default_factory=Chunks)
    dead_letters: dict[str, int] = {}
    #: How many experiments it has started, and how many of them are running.
    started: int = 0
    running: int = 0
    #: How many variants have each verdict.
    verdicts: dict[str, int] = {}

    @property
    def decided(self) -> int:
        return decided_in(self.procedure) if self.procedure else 0

    def session(self, name: str, new_table: Callable[[], Table] = dict) -> Session | None:
        """The session, without its ids, groups and experiments. None if it was never opened."""
        if not self.settings:
            return None
        session = Session.from_settings(name, shared_settings(self.settings), new_table)
        session.procedure.load(self.procedure)
        session.experiments.started, session.experiments.verdicts = self.started, self.verdicts
        return session


class Segment(Versioned):
    chunks: Chunks


class Part(Versioned):
    value: Any


class Receipt(Versioned):
    pieces: list[Piece]


Stored = TypeVar("Stored", bound=Versioned)
pack = msgspec.msgpack.Encoder().encode
_unpack_chunks = msgspec.msgpack.Decoder(list[Chunk]).decode


def encode(record: Versioned) -> bytes:
    return msgspec.json.encode(record) if isinstance(record, Manifest | Checkpoint) else pack(record)


def decode(kind: type[Stored], value: bytes | None) -> Stored:
    codec: Any = msgspec.json if kind in (Manifest, Checkpoint) else msgspec.msgpack
    what = "the state in the changelog"
    try:
        try:
            record: Stored = codec.decode(value or b"", type=kind)
        except msgspec.ValidationError:  # a newer format may have another shape
            check_format(codec.decode(value, type=Versioned).format, what)
            raise
    except msgspec.DecodeError as error:
        raise Disagreement(f"{what} is damaged ({error})") from None
    check_format(record.format, what)
    return record


def experiment_name(parts: Mapping[str, bytes]) -> str | None:
    """`parts` has the values of one experiment's records. None if its start has been deleted already."""
    return name_in_start(decode(Part, parts["start"]).value) if "start" in parts else None


def running_from(parts: Mapping[str, bytes]) -> Running:
    values = {part: decode(Part, value).value for part, value in parts.items()}
    try:
        return running_from_parts(values)
    except (LookupError, ValueError) as error:
        raise Disagreement(f"a running experiment in the changelog is damaged ({error!r})") from None
