"""The changelog's format. Each partition holds the state of the input partition with the same number.

    manifest               JSON; the first record, written once: which input this state belongs to
    checkpoint             JSON; the last record of each transaction: the next input offset
    session/<name>         MessagePack; a session's settings and counters, and its newest ids and groups
    segment/<n>/<name>     MessagePack; older ids and groups, written once, and removed when the session closes

Ids and groups grow without bound, so they are written in chunks, each just once or for a short while. A
session's record carries the chunks until they are worth a segment of their own.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import msgspec
import orjson

from layerfdr.errors import StateError, check_format
from layerfdr.kafka.reader import Reader
from layerfdr.session import Session
from layerfdr.stats.procedure import Table
from layerfdr.stats.settings import Settings

FORMAT = 1
MANIFEST = b"manifest"
CHECKPOINT = b"checkpoint"
SESSION = b"session/"
SEGMENT = b"segment/"

#: A table's number and some of its entries. Table 0 holds the ids; the others are the procedure's.
Chunk = tuple[int, Table]


class Versioned(msgspec.Struct, gc=False):
    format: int


class Manifest(Versioned):
    prefix: str
    cluster: str
    input_topic_id: str
    partitions: int


class Checkpoint(Versioned):
    offset: int = 0
    #: How many there have been in this partition, by code.
    dead_letters: dict[str, int] = {}


class Chunks(msgspec.Struct, array_like=True, gc=False):
    """Packed end to end, so that adding one does not touch the others."""

    count: int = 0
    packed: bytes = b""

    def add(self, chunk: Chunk) -> None:
        self.count += 1
        self.packed += pack(chunk)

    def unpack(self) -> list[Chunk]:
        return _unpack_chunks(b"\xdd" + self.count.to_bytes(4) + self.packed)  # MessagePack's header for an array


class Head(Versioned, omit_defaults=True):
    """A session's own record."""

    status: str
    #: None of its decisions lies before this offset of the decisions topic.
    since: int
    settings: bytes = b""
    procedure: Any = None
    segments: int = 0
    chunks: Chunks = msgspec.field(default_factory=Chunks)
    dead_letters: dict[str, int] = {}

    def session(self, name: str, new_table: Callable[[], Table] = dict) -> Session | None:
        """The session, without its ids and groups. None if it was never opened."""
        if not self.settings:
            return None
        session = Session.from_settings(name, shared_settings(self.settings), new_table)
        session.procedure.load(self.procedure)
        return session


class Segment(Versioned):
    chunks: Chunks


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
            check_format(codec.decode(value, type=Versioned).format, FORMAT, what)
            raise
    except msgspec.DecodeError as error:
        raise StateError(f"{what} is damaged ({error}). Restore the changelog from a backup.") from None
    check_format(record.format, FORMAT, what)
    return record


def segment_key(name: bytes, number: int) -> bytes:
    return b"%b%d/%b" % (SEGMENT, number, name)


@lru_cache(maxsize=1024)
def shared_settings(text: bytes) -> Settings:
    """Settings take more memory than the rest of a young session, and many sessions have the same."""
    return Settings(orjson.loads(text))


def last_checkpoint(reader: Reader, topic: str, partition: int, start: int, end: int) -> Checkpoint:
    """Searches back from the end, past any aborted transactions."""
    window = 4
    while end > start:
        begin = max(start, end - window)
        values = [
            raw[2] for batch in reader.read(topic, partition, begin, end) for raw in batch if raw[1] == CHECKPOINT
        ]
        if values:
            return decode(Checkpoint, values[-1])
        end, window = begin, window * 8
    return Checkpoint(FORMAT)
