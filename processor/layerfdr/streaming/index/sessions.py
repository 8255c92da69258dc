"""The newest record of every session and running experiment, still encoded, in a temporary file.

It is a disposable copy of a part of the changelog.
"""

import sqlite3
import sys
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

from layerfdr.common.scratch_database import scratch_database
from layerfdr.engine.running import Running
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import SessionRecord
from layerfdr.streaming.formats.keys import PART, SESSION, read_key

#: Sessions' names are bytes, which may hold a NUL, and sort as their text does. `count(*)` would read every name.
_SCHEMA = """
    PRAGMA cache_size = -4000;
    PRAGMA journal_mode = MEMORY;
    CREATE TABLE sessions (session PRIMARY KEY, partition, value, folded);
    CREATE TABLE parts (session, number, part, partition, experiment, value, PRIMARY KEY (session, number, part));
    CREATE INDEX starts ON parts (session, number, experiment) WHERE experiment IS NOT NULL;
    CREATE TABLE total AS SELECT 0 AS sessions;
    CREATE TRIGGER added AFTER INSERT ON sessions BEGIN UPDATE total SET sessions = sessions + 1; END;
    CREATE TRIGGER removed AFTER DELETE ON sessions BEGIN UPDATE total SET sessions = sessions - 1; END;
"""
#: A statement takes many rows, since each statement gives up the GIL, and a busy worker is slow to give it back.
_ROWS = 500


class SessionIndex:
    """Decodes only what is asked for."""

    def __init__(self) -> None:
        self._db = scratch_database(_SCHEMA, isolation_level=None, cached_statements=16)

    def write(self, partition: int, records: Mapping[bytes, bytes | None]) -> None:
        """Changelog records by key, with None for a tombstone. Keys of any other kind or shape are passed over."""
        sessions, parts, gone_sessions, gone_parts = [], [], [], []
        for key, value in records.items():
            kind, name, number, part = read_key(key)
            if kind == SESSION and _is_text(name):
                if value:
                    sessions.append((name, partition, value, _folded(name.decode())))
                else:
                    gone_sessions.append((name,))
            elif kind == PART:
                if value:
                    experiment = changelog.experiment_name({part: value})
                    parts.append((name, number, part, partition, experiment, value))
                else:
                    gone_parts.append((name, number, part))
        self._for_rows(
            "INSERT INTO sessions VALUES {} ON CONFLICT (session) DO UPDATE SET value = excluded.value", sessions
        )
        self._for_rows("INSERT OR REPLACE INTO parts VALUES {}", parts)
        self._for_rows("DELETE FROM sessions WHERE session IN (VALUES {})", gone_sessions)
        self._for_rows("DELETE FROM parts WHERE (session, number, part) IN (SELECT * FROM (VALUES {}))", gone_parts)

    def forget(self, partition: int) -> None:
        for table in ("sessions", "parts"):
            self._run(f"DELETE FROM {table} WHERE partition = ?", partition)

    def session(self, name: str) -> SessionRecord | None:
        rows = self._run("SELECT value FROM sessions WHERE session = ?", _bytes(name))
        return changelog.decode(SessionRecord, rows[0][0]) if rows else None

    def sessions(self, after: str, limit: int, containing: str = "") -> dict[str, SessionRecord]:
        """In the order of their names. `containing` ignores case."""
        rows = self._run(
            "SELECT session, value FROM sessions WHERE session > ? AND instr(folded, ?) ORDER BY session LIMIT ?",
            *(_bytes(after), _folded(containing), min(limit, sys.maxsize)),
        )
        return {name.decode(): changelog.decode(SessionRecord, value) for name, value in rows}

    def names(self, limit: int) -> list[str]:
        return [name.decode() for (name,) in self._run("SELECT session FROM sessions ORDER BY session LIMIT ?", limit)]

    def count(self, containing: str = "") -> int:
        if containing:
            return int(self._run("SELECT count(*) FROM sessions WHERE instr(folded, ?)", _folded(containing))[0][0])
        return int(self._run("SELECT sessions FROM total")[0][0])

    def running(self, name: str) -> dict[str, int]:
        """The number of each of a session's running experiments, by name, the oldest first."""
        query = "SELECT experiment, number FROM parts WHERE session = ? AND experiment IS NOT NULL ORDER BY number"
        return dict(self._run(query, _bytes(name)))

    def parts(self, name: str, number: int) -> dict[str, bytes]:
        return dict(self._run("SELECT part, value FROM parts WHERE session = ? AND number = ?", _bytes(name), number))

    def running_experiments(self, name: str) -> Iterator[Running]:
        """The oldest first."""
        return (changelog.running_from(self.parts(name, number)) for number in self.running(name).values())

    def _for_rows(self, statement: str, rows: Sequence[tuple[object, ...]]) -> None:
        if rows:
            blanks = f"({','.join('?' * len(rows[0]))})"
            step = min(_ROWS, self._db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // len(rows[0]))
            for some in (rows[start : start + step] for start in range(0, len(rows), step)):
                self._run(statement.format(",".join([blanks] * len(some))), *chain.from_iterable(some))

    def _run(self, statement: str, *values: object) -> list[Any]:
        return self._db.execute(statement, values).fetchall()


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _folded(text: str) -> bytes:
    return _bytes(text.casefold())


def _is_text(name: bytes) -> bool:
    return bool(name) and (name.isascii() or name.decode(errors="ignore").encode() == name)
