"""One partition's state: an engine that holds the sessions in use, over RocksDB, which holds them all.

RocksDB is a copy of the changelog, never ahead of it. Session records are stored under their changelog keys.
The changelog packs ids and groups into chunks. Here each has a key of its own, so that it can be looked up:

    e <session> 0xFF <table number> <id, group or ended experiment>
    e <session> 0xFF 0xFD <number>/<part>           a part of a running experiment
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import msgspec
from rocksdict import WriteBatch

from layerfdr.engine import Engine
from layerfdr.engine.records import Hypothesis, OfExperiment, Record
from layerfdr.engine.register import Register
from layerfdr.engine.session import Session
from layerfdr.engine.versions import FORMAT
from layerfdr.errors import StateError, shown
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import ENDED, IDS, Chunk, Chunks, Part, Segment, SessionRecord
from layerfdr.streaming.formats.keys import (
    OF_THE_PARTITION,
    PART,
    SEGMENT,
    SESSION,
    part_key,
    read_key,
    segment_key,
    session_key,
)
from layerfdr.streaming.formats.outputs import Outputs
from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.store.disk import BadDisk, Disk
from layerfdr.streaming.store.tables import Journal

_RESTORED_TO, _TERM = b"changelog-offset", b"changelog-term"
_CHUNK_ENTRIES = 512  # with names of 1 KiB, about half of what a broker takes in one record
_CHUNK_BYTES = 2**17  # for the memos of ended experiments, which may be large
_SEGMENT_BYTES = 256  # smaller chunks stay in the session's record, which each batch rewrites
_ENTRIES_PER_SESSION = 25  # that many groups take about as much memory as a session does
_DECISION_BYTES_PER_SESSION = 8000  # and so do running experiments whose decisions would take that much
_PARTS = 253
#: Up to this many entries, a session's tables are read and kept whole.
_SMALL = 1000
#: When the cache is an eighth full, any table of more than four groups is read from disk.
_FILLING_SHARE, _SMALL_WHEN_FILLING = 0.125, 4
#: How many entries the large tables may keep in memory, for each session that the cache has room for.
_LARGE_ENTRIES_PER_SESSION = 1.25


@dataclass
class Changes:
    """What a batch did to the state."""

    #: For the changelog, in order.
    records: list[tuple[bytes, bytes | None]] = field(default_factory=list)
    #: The entries in those records that RocksDB does not have yet, by session.
    chunks: list[tuple[bytes, Chunk]] = field(default_factory=list)
    closed: list[bytes] = field(default_factory=list)


class Store:
    def __init__(self, disk: Disk, cache_size: int) -> None:
        """`cache_size` is the number of sessions that may stay in memory."""
        self.engine = Engine(Journal)
        #: The changelog term (see `changelog.Term`) that this disk was last written in.
        self.term = int(disk.get(_TERM) or 0)
        self._disk = disk
        self._stored: dict[str, SessionRecord] = {}
        self._cache_size = cache_size
        self._cache_growth = 0.0
        #: The large tables, by the prefix of their keys. Their entries in memory have a separate limit.
        self._large: dict[bytes, Journal] = {}
        #: The tables that are dropped from memory as soon as the batch is written, by the same prefix.
        self._leaving: dict[bytes, Journal] = {}
        self._in_batch: list[str] = []
        #: For each open session of the batch, the prefix of its ids' keys in RocksDB.
        self._id_prefixes: dict[str, bytes] = {}
        #: The memos that were read from RocksDB for the batch, each with where it was put.
        self._recalled: list[tuple[dict[str, bytes], str, bytes]] = []

    # Recovery

    @property
    def restored_to(self) -> int:
        """The first changelog offset that RocksDB does not have."""
        return int(self._disk.get(_RESTORED_TO) or 0)

    def sessions(self) -> Iterator[tuple[bytes, SessionRecord]]:
        """The name and the record of every session on the disk."""
        for key, value in self._disk.scan(SESSION):
            yield read_key(key)[1], changelog.decode(SessionRecord, value)

    def restore(self, records: list[Raw]) -> None:
        """Apply committed changelog records. Of several with one key the last is enough, as after compaction."""
        last = {key: offset for offset, key, _, _ in records}
        changes = Changes()
        for offset, key, value, _ in records:
            if last[key] != offset or key in OF_THE_PARTITION:
                continue
            kind, name, _, _ = read_key(key)
            if key and kind == PART:
                changes.records.append((key, value))
                continue
            if value is None:
                continue
            if key and kind == SEGMENT:
                chunks = changelog.decode(Segment, value).chunks
            elif key and kind == SESSION:
                stored = changelog.decode(SessionRecord, value)
                chunks = stored.chunks
                if stored.status == "closed":
                    changes.closed.append(name)
            else:
                raise StateError(
                    f"the changelog has a record with the unknown key {shown(key)} at offset {offset}: a newer "
                    "release wrote it, or another program. Upgrade layerfdr, or remove it with a tombstone."
                )
            changes.records.append((key, value))
            changes.chunks += [(name, chunk) for chunk in chunks.unpack()]
        if records:
            self.write(changes, records[-1][0] + 1)

    # A batch: load, decide, collect the changes, and write them once they are committed.

    def load(self, names: list[str], records: list[Record]) -> None:
        """Load these sessions into the engine, and the memos of the ids and experiments that these records name."""
        if names:
            self._load_sessions(names)
        prefixes = self._id_prefixes
        asked = [record for record in records if record.session in prefixes and type(record) is Hypothesis]
        memos = self._disk.get_many([prefixes[hypothesis.session] + hypothesis.id.encode() for hypothesis in asked])
        if any(memos):
            for hypothesis, memo in zip(asked, memos, strict=True):
                if memo and (session := self.engine.open.get(hypothesis.session)):
                    session.seen[hypothesis.id] = memo
                    self._recalled.append((session.seen, hypothesis.id, memo))
        if len(asked) < len(records):
            self._load_ended(
                [record for record in records if record.session in prefixes and isinstance(record, OfExperiment)]
            )

    def _load_ended(self, records: list[OfExperiment]) -> None:
        sessions = self.engine.open
        asked = [
            (session, record.experiment)
            for record in records
            if (session := sessions.get(record.session)) and not session.experiments.knows(record.experiment)
        ]
        memos = self._disk.get_many([_ended_key(session.name, name) for session, name in asked])
        for (session, name), memo in zip(asked, memos, strict=True):
            if memo:
                session.experiments.ended[name] = memo
                self._recalled.append((session.experiments.ended, name, memo))

    def _load_sessions(self, names: list[str]) -> None:
        self._in_batch += names
        absent = [name for name in names if name not in self._stored]
        for name, value in zip(
            absent, self._disk.get_many([session_key(name.encode()) for name in absent]), strict=True
        ):
            if value is not None:
                self._load_session(name, changelog.decode(SessionRecord, value))
        self._id_prefixes |= {name: _table_prefix(name.encode(), IDS) for name in names if name in self.engine.open}

    def _load_session(self, name: str, stored: SessionRecord) -> None:
        session = stored.session(name, Journal)
        self._stored[name] = stored
        self._cache_growth += 1
        self.engine.put(name, stored.status, session)
        if session and stored.status == "open":
            self._load_tables(session)
            self._load_running(session, stored)

    @property
    def _is_filling(self) -> bool:
        return len(self._stored) > _FILLING_SHARE * self._cache_size

    def _load_tables(self, session: Session) -> None:
        name = session.name.encode()
        prefix, found = _prefix(name), []
        tables: list[Any] = session.procedure.tables
        for table in tables:
            table.changed = None  # what a new session starts with must not be written over what is stored
        most = _SMALL_WHEN_FILLING * len(tables) if self._is_filling else _SMALL
        for key, value in islice(self._disk.scan(prefix, b"\1"), most + 1):
            if key[len(prefix)] >= _PARTS:
                break
            found.append((key[len(prefix)], key[len(prefix) + 1 :].decode(), value))
        if len(found) > most:
            for number, table in enumerate(tables, 1):
                table.page_out(self._disk, _table_prefix(name, number))
            return
        for number, entry, value in found:
            dict.__setitem__(tables[number - 1], entry, msgspec.msgpack.decode(value))
        self._cache_growth += len(found) / _ENTRIES_PER_SESSION

    def _load_running(self, session: Session, stored: SessionRecord) -> None:
        """A stale disk may have missed tombstones that Kafka has since removed, so parts of ended ones are deleted."""
        name, found = session.name, []
        prefix = _table_prefix(name.encode(), _PARTS)
        by_number: dict[int, dict[str, bytes]] = defaultdict(dict)
        for key, value in self._disk.scan(prefix) if stored.started else ():
            digits, _, part = key.removeprefix(prefix).decode().partition("/")
            by_number[int(digits)][part] = value
        for number, parts in by_number.items():
            if (experiment := changelog.experiment_name(parts)) and not self._disk.get(_ended_key(name, experiment)):
                found.append(changelog.running_from(parts))
                self._cache_growth += found[-1].decision_bytes / _DECISION_BYTES_PER_SESSION
            else:
                self._delete(_part_on_disk(name.encode(), number, part) for part in parts)
        if len(found) != stored.running:
            raise BadDisk(f"session {shown(name)} has {len(found)} of its {stored.running} running experiments")
        session.experiments.resume(found)
        session.experiments.journal = {}

    def collect(self, outputs: Outputs, since: Callable[[str], int] = lambda name: 0) -> Changes:
        """End the batch, and return what it changed. `since` gives `SessionRecord.since` for a new session."""
        for memos, name, memo in self._recalled:
            if memos.get(name) == memo:  # a retraction writes a new one
                del memos[name]
        self._recalled.clear()
        for name in self._in_batch:
            if name not in self._stored and (status := self.engine.status(name)):
                self._stored[name] = SessionRecord(FORMAT, status, since(name))
                self._cache_growth += 1
        for letter, refusal in outputs.dead_letters:
            if stored := self._stored.get(letter.session or ""):
                stored.dead_letters[refusal.code] = stored.dead_letters.get(refusal.code, 0) + 1
        changes = Changes()
        for name in self._in_batch:
            if stored := self._stored.get(name):
                self._collect_session(name, stored, changes)
        if self._cache_growth > self._cache_size:
            self._cache_growth = 0
            for name in self._stored.keys() - self._in_batch:  # RocksDB has all of these already
                del self._stored[name]
                self.engine.drop(name)
            kept = set(map(_prefix, map(str.encode, self._in_batch)))
            self._large = {prefix: table for prefix, table in self._large.items() if prefix[:-1] in kept}
        self._in_batch, self._id_prefixes = [], {}
        return changes

    def _collect_session(self, name: str, stored: SessionRecord, changes: Changes) -> None:
        key, session = name.encode(), self.engine.session(name)
        if name in self.engine.closed:
            if stored.status != "closed":
                changes.records += [(segment_key(key, n), None) for n in range(stored.segments)]
                changes.closed.append(key)
            stored.status, stored.segments, stored.chunks = "closed", 0, Chunks()
        elif session:
            stored.status = "open"
            self._bound_tables(key, session.procedure.tables)
            for chunk in _take_chunks(session):
                changes.chunks.append((key, chunk))
                stored.chunks.add(chunk)
                if len(stored.chunks.packed) >= _SEGMENT_BYTES:
                    segment = changelog.pack(Segment(FORMAT, stored.chunks))
                    changes.records.append((segment_key(key, stored.segments), segment))
                    stored.segments, stored.chunks = stored.segments + 1, Chunks()
        stored.format = FORMAT
        if session:
            if session.experiments.started:
                changes.records += self._changed_parts(key, session.experiments)
                stored.started, stored.running = session.experiments.started, len(session.experiments.running)
                stored.verdicts = session.experiments.verdicts
            stored.settings = session.settings.to_json()
            stored.procedure = session.procedure.dump()
        changes.records.append((session_key(key), changelog.pack(stored)))
        stored.procedure = None  # the session has it, and memory counts with many sessions

    def _changed_parts(self, session: bytes, experiments: Register) -> Iterator[tuple[bytes, bytes | None]]:
        journal, experiments.journal = experiments.journal, {}
        for running in (experiments.running if journal is None else journal).values():
            if experiments.running.get(running.name) is not running:
                yield from ((part_key(session, running.number, p), None) for p in sorted(running.stored))
                continue
            if not running.stored:
                self._cache_growth += running.decision_bytes / _DECISION_BYTES_PER_SESSION
            parts = running.parts(sorted(running.changed) if running.stored else running.part_names())
            for part, value in parts.items():
                yield part_key(session, running.number, part), changelog.pack(Part(FORMAT, value))
            running.stored.update(parts)
            running.changed.clear()

    def _bound_tables(self, session: bytes, tables: list[Any]) -> None:
        """Note the tables that are too large to stay in memory, and count what the others have added to the cache."""
        most, bounded = (_SMALL_WHEN_FILLING, self._leaving) if self._is_filling else (_SMALL, self._large)
        for number, table in enumerate(tables, 1):
            if table and (not table.whole or len(table) > most):
                bounded[_table_prefix(session, number)] = table
            elif table.changed:
                self._cache_growth += len(table.changed) / _ENTRIES_PER_SESSION

    def write(self, changes: Changes, restored_to: int) -> None:
        """Write committed changes, and the changelog offset that they reach, as one atomic batch."""
        batch = WriteBatch(raw_mode=True)
        put = batch.put
        for key, value in changes.records:
            kind, name, number, part = read_key(key)
            if kind == PART:
                on_disk = _part_on_disk(name, number, part)
                batch.delete(on_disk) if value is None else put(on_disk, value)
            elif kind == SESSION:
                put(key, value)
        for name, (number, entries) in changes.chunks:
            prefix, memos = _table_prefix(name, number), number in (IDS, ENDED)
            for entry, value in entries.items():
                put(prefix + entry.encode(), value if memos else changelog.pack(value))
        put(_RESTORED_TO, b"%d" % restored_to)
        put(_TERM, b"%d" % self.term)
        self._disk.write(batch)
        for name in changes.closed:
            self._free(_prefix(name))
        if sum(map(len, self._large.values())) > _LARGE_ENTRIES_PER_SESSION * self._cache_size:
            self._leaving |= self._large
        for prefix, table in self._leaving.items():
            table.page_out(self._disk, prefix)
        self._leaving = {}

    def _free(self, prefix: bytes) -> None:
        """Range deletions slow every read until they are flushed, so only large sessions get one."""
        keys = [key for key, _ in islice(self._disk.scan(prefix), 1000)]
        if len(keys) < 1000:
            self._delete(keys)
        else:
            batch = WriteBatch(raw_mode=True)
            batch.delete_range(prefix, prefix + b"\xff")
            self._disk.write(batch)

    def _delete(self, keys: Iterable[bytes]) -> None:
        batch = WriteBatch(raw_mode=True)
        for key in keys:
            batch.delete(key)
        self._disk.write(batch)


def _prefix(session: bytes) -> bytes:
    return b"e" + session + b"\xff"  # UTF-8 never has 0xFF


def _table_prefix(session: bytes, number: int) -> bytes:
    return b"%b%c" % (_prefix(session), number)


def _ended_key(session: str, experiment: str) -> bytes:
    return _table_prefix(session.encode(), ENDED) + experiment.encode()


def _part_on_disk(session: bytes, number: int, part: str) -> bytes:
    return b"%b%d/%b" % (_table_prefix(session, _PARTS), number, part.encode())


def _take_chunks(session: Session) -> list[Chunk]:
    """The ids, ended experiments and groups that have been set since the last call."""
    chunks, session.seen = _split(IDS, session.seen), {}
    if session.experiments.ended:
        chunks += _split_by_size(ENDED, session.experiments.ended)
        session.experiments.ended = {}
    tables: list[Any] = session.procedure.tables
    for number, table in enumerate(tables, 1):
        if table.changed:
            chunks += _split(number, table.changed)
            table.changed = None
    return chunks


def _split(number: int, entries: dict[str, Any]) -> list[Chunk]:
    if len(entries) <= _CHUNK_ENTRIES:
        return [(number, entries)] if entries else []
    items = iter(entries.items())
    return [(number, dict(islice(items, _CHUNK_ENTRIES))) for _ in range(0, len(entries), _CHUNK_ENTRIES)]


def _split_by_size(number: int, memos: dict[str, bytes]) -> list[Chunk]:
    chunks: list[Chunk] = []
    size = _CHUNK_BYTES
    for name, memo in memos.items():
        own = len(name.encode()) + len(memo)
        if (size := size + own) > _CHUNK_BYTES:
            chunks.append((number, {}))
            size = own
        chunks[-1][1][name] = memo
    return chunks
