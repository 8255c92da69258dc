"""Comparing dead letters, or forwarded records, with the replay's. Each names the input that it is a copy of."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import msgspec
from xxhash import xxh3_64_intdigest

from layerfdr.common.scratch_database import scratch_database
from layerfdr.operations.audit.report import Finding, Kind, Report
from layerfdr.streaming.formats.history import FORMATS
from layerfdr.streaming.formats.outputs import CONNECT, Copy
from layerfdr.streaming.formats.raw import Headers, Raw

#: The message's wording may change from release to release, and only an owner's first letter declares the formats.
_NOT_COMPARED = (CONNECT + "exception.message", FORMATS)

# `source` and `target` are the partitions that a copy went from and to. Expected and found copies come in different
# orders, so both are kept on disk until the end.
_TABLES = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE expected (source, target, origin, digest, session, PRIMARY KEY (source, target, origin)) WITHOUT ROWID;
    CREATE TABLE found (source, target, origin, digest, session, partition, found_offset);
    CREATE INDEX by_origin ON found (source, target, origin);
"""
_FOUND = """
    SELECT f.source, f.target, f.origin, f.partition, f.found_offset, e.digest = f.digest,
        CASE WHEN e.origin IS NULL THEN f.session ELSE e.session END,
        EXISTS (SELECT 1 FROM found AS g
            WHERE (g.source, g.target, g.origin) = (f.source, f.target, f.origin) AND g.rowid < f.rowid)
    FROM found AS f LEFT JOIN expected AS e USING (source, target, origin) ORDER BY f.rowid
"""
_NOT_FOUND = """
    SELECT source, target, origin, session FROM expected AS e WHERE NOT EXISTS
        (SELECT 1 FROM found AS f WHERE (f.source, f.target, f.origin) = (e.source, e.target, e.origin))
"""


class FoundCopy(NamedTuple):
    """A copy on a topic: the partition and offset that it names, its target, and where it was found."""

    origin: tuple[int, int]
    target: int
    session: str | None
    partition: int
    raw: Raw


def _digest(key: bytes | None, value: bytes | None, headers: Headers | None) -> int:
    content = key, value, [header for header in headers or () if header[0] not in _NOT_COMPARED]
    return xxh3_64_intdigest(msgspec.msgpack.encode(content)) >> 1  # SQLite's integers have a sign


class CopyComparison:
    def __init__(self, record: Literal["dead letter", "forwarded record"], topic: str, input_topic: str) -> None:
        self._record, self._topic, self._input_topic = record, topic, input_topic
        self._db = scratch_database(_TABLES)
        self.matched = 0

    def close(self) -> None:
        self._db.close()

    def expect(self, source: int, copies: Iterable[Copy]) -> None:
        rows = [(source, c.partition, c.offset, _digest(c.key, c.value, c.headers), c.session) for c in copies]
        self._db.executemany("INSERT INTO expected VALUES (?, ?, ?, ?, ?)", rows)

    def saw(self, copies: Iterable[FoundCopy]) -> None:
        rows = [
            (c.origin[0], c.target, c.origin[1], _digest(*c.raw[1:]), c.session, c.partition, c.raw[0]) for c in copies
        ]
        self._db.executemany("INSERT INTO found VALUES (?, ?, ?, ?, ?, ?, ?)", rows)

    def finish(self, report: Report, checkpoints: dict[int, int], unreplayed: dict[int, range]) -> None:
        """`unreplayed` is the input that came after the audit fixed its ends; its copies are not judged."""
        firsts: dict[str | None, Finding] = {}
        for finding in self._compare(report, checkpoints, unreplayed):
            if firsts.setdefault(finding.session, finding).repairable and not finding.repairable:
                firsts[finding.session] = finding
        report.findings += firsts.values()

    def _compare(self, report: Report, checkpoints: dict[int, int], unreplayed: dict[int, range]) -> Iterator[Finding]:
        latest: dict[tuple[int, int], int] = {}
        for source, target, origin, partition, offset, same, session, again in self._db.execute(_FOUND):
            kind: Kind | None = None
            if same is None:
                kind = None if origin in unreplayed.get(source, ()) else "extra"
            else:
                before = latest.get((source, target), -1)
                kind = "repeated" if again else "altered" if not same else "reordered" if origin < before else None
                latest[source, target] = max(before, origin)
                self.matched += kind is None
            if kind:
                detail = f"it names partition {source}, offset {origin} of the input"
                if kind == "extra":
                    detail = "it does not name its input" if origin < 0 else f"{detail}, which calls for none"
                yield Finding(kind, self._record, session, detail, self._topic, partition, offset)
        for source, target, origin, session in self._db.execute(_NOT_FOUND):
            at_the_end = origin > latest.get((source, target), -1)
            if at_the_end and origin >= checkpoints.get(source, 0):
                report.lag += 1
            else:
                where, detail = (self._input_topic, source, origin), "the worker has passed its input"
                yield Finding("missing", self._record, session, detail, *where, repairable=at_the_end)
