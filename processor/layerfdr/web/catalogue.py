"""A session's experiments in a temporary file: their decisions, their latest looks, and their lines in a list.

A page then needs no reading of Kafka, and a list works out again only the experiments that have changed.
"""

import time
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import msgspec
import orjson

from layerfdr.common.scratch_database import scratch_database
from layerfdr.engine.decision import Decision, decode_decision
from layerfdr.engine.records import OfExperiment
from layerfdr.reporting import triage
from layerfdr.reporting.experiments import (
    View,
    from_decisions,
    from_running,
    groups_of,
    search_text,
    search_words,
    summary_of,
)
from layerfdr.reporting.latest import up_to_date
from layerfdr.reporting.looks import Looks

_SCHEMA = """
    PRAGMA cache_size = -1000;
    PRAGMA journal_mode = MEMORY;
    CREATE TABLE decisions (name, first_offset, value, PRIMARY KEY (name, first_offset));
    CREATE TABLE looks (name PRIMARY KEY, value);
    CREATE TABLE refused (offset INTEGER PRIMARY KEY);
    CREATE TABLE changed (name UNIQUE);
    CREATE TABLE lines (name PRIMARY KEY, rank, position, action, status, words, summary);
    CREATE INDEX in_order ON lines (rank, position DESC, action, status);
    CREATE TABLE tags (name, kind, tag, PRIMARY KEY (kind, tag, name)) WITHOUT ROWID;
    CREATE INDEX tagged ON tags (name);
"""
#: The parts of a list, in order. Running experiments stand by their starts, and the others by their last decisions.
RANKS = ("urgent", "attention", "ship", "running", "ended")
_RANK_OF = {"attention": 1, "ship": 2, "wait": 3, "none": 4}
#: A statement takes many rows, since each statement gives up the GIL, and a busy worker is slow to give it back.
_ROWS = 100
_KEPT_ANSWERS = 64

#: A part of a list, and a position in it.
Cursor = tuple[str, int]
_decode_looks = msgspec.json.Decoder(tuple[str, Looks]).decode


class Filter(NamedTuple):
    """An empty field lets everything through."""

    q: str = ""
    verdict: str = ""
    team: str = ""
    status: str = ""
    action: str = ""

    def where(self) -> tuple[str, list[object]]:
        tagged = "name IN (SELECT name FROM tags WHERE kind = '{}' AND tag = ?)".format
        tests = [("instr(words, ?)", word) for word in search_words(self.q)]
        tests += [(tagged("verdict"), self.verdict), (tagged("team"), self.team.encode(errors="replace").decode())]
        tests = [test for test in (*tests, ("status = ?", self.status), ("action = ?", self.action)) if test[1]]
        return " AND ".join(clause for clause, _ in tests) or "1", [value for _, value in tests]


class Catalogue:
    def __init__(self, state_of: Callable[[int], Mapping[str, Any]]) -> None:
        """`state_of` gives a running experiment's state, by its number."""
        self._db, self._state_of = scratch_database(_SCHEMA, isolation_level=None), state_of
        self._running: Mapping[str, int] = {}
        #: Whether `lines` is up to date with all that has been added.
        self.is_listed = True
        #: To queries of `lines`, until it changes. An open dashboard repeats the same few.
        self._answers: dict[tuple[object, ...], list[Any]] = {}

    def add_decisions(self, runs: Sequence[tuple[str, int, Iterable[bytes]]]) -> None:
        """Each run has an experiment's name, an offset, and its decisions from there."""
        rows = [(name, offset, zlib.compress(b"\0".join(values), 1)) for name, offset, values in runs]
        self._for_rows("INSERT OR REPLACE INTO decisions VALUES {}", rows)
        self.mark_changed([name for name, _, _ in runs])

    def add_records(self, records: Sequence[OfExperiment]) -> None:
        names = list(dict.fromkeys(record.experiment for record in records))
        looks = self._looks(names)
        for record in records:
            looks[record.experiment].add(record)
        rows = [(name, msgspec.json.encode((name, each)).decode()) for name, each in looks.items()]
        self._for_rows("INSERT OR REPLACE INTO looks VALUES {}", rows)
        self.mark_changed(names)

    def add_refused(self, offsets: Sequence[int]) -> None:
        self._for_rows("INSERT OR IGNORE INTO refused VALUES {}", [(offset,) for offset in offsets])

    def refused(self, first: int, last: int) -> set[int]:
        query = "SELECT json_group_array(offset) FROM refused WHERE offset BETWEEN ? AND ?"
        return set(orjson.loads(self._run(query, first, last)[0][0]))

    def set_running(self, running: Mapping[str, int]) -> None:
        """Each one's number, by name."""
        if running is not self._running:
            self.mark_changed(running.keys() ^ self._running.keys())
            self._running = running

    def mark_changed(self, names: Collection[str]) -> None:
        self._for_rows("INSERT OR REPLACE INTO changed VALUES {}", [(name,) for name in names])
        self.is_listed = self.is_listed and not names

    def view(self, name: str) -> View | None:
        """None if it is not running, and has no decision."""
        return self._view(name, self._decisions(name))

    def with_looks(self, decision: Decision) -> View:
        """A view of that one decision."""
        name = decision.experiment
        return up_to_date(from_decisions([decision]), self._looks([name])[name] if name else Looks())

    def update_lines(self, deadline: float) -> bool:
        """The latest to change come first, and some are done even after the deadline. False if any are left."""
        while not self.is_listed:
            names = self._run("SELECT name FROM changed ORDER BY rowid DESC LIMIT ?", _ROWS // 4)
            self._list([name for (name,) in names])
            self._for_rows("DELETE FROM changed WHERE name IN (VALUES {})", names)
            self.is_listed = len(names) < _ROWS // 4
            if time.monotonic() > deadline:
                break
        return self.is_listed

    def lines(self, only: Filter, limit: int, after: Cursor | None = None, skip: int = 0) -> list[tuple[str, Any]]:
        """Each summary, with the cursor that leads to those after it."""
        where, values = only.where()
        rank, position = (RANKS.index(after[0]), after[1]) if after else (-1, 0)
        rows = self._ask(
            f"SELECT rank, position, summary FROM lines WHERE {where} AND (rank > ? OR rank = ? AND position < ?) "
            "ORDER BY rank, position DESC LIMIT ? OFFSET ?",
            *(*values, rank, rank, position, limit, skip),
        )
        return [(f"{RANKS[rank]}-{position}", orjson.loads(summary)) for rank, position, summary in rows]

    def count_by_action(self, only: Filter) -> dict[str, int]:
        where, values = only.where()
        return dict(self._ask(f"SELECT action, count(*) FROM lines WHERE {where} GROUP BY action", *values))

    def count_by_verdict(self, only: Filter) -> dict[str, int]:
        where, values = only.where()
        matching = f"AND name IN (SELECT name FROM lines WHERE {where})" if values else ""
        return dict(
            self._ask(f"SELECT tag, count(*) FROM tags WHERE kind = 'verdict' {matching} GROUP BY tag", *values)
        )

    def teams(self, most: int) -> list[str]:
        query = "SELECT DISTINCT tag FROM tags WHERE kind = 'team' ORDER BY tag LIMIT ?"
        return [team for (team,) in self._ask(query, most)]

    def _view(self, name: str, decisions: list[Decision]) -> View | None:
        if name in self._running:
            view = from_running(name, self._state_of(self._running[name]), decisions)
        elif decisions:
            view = from_decisions(decisions)
        else:
            return None
        return up_to_date(view, self._looks([name])[name])

    def _list(self, names: list[str]) -> None:
        lines, tags = [], []
        for name in names:
            if (view := self._view(name, decisions := self._decisions(name))) is None:
                continue
            summary = summary_of(view)
            action, status = summary["action"], summary["status"]
            by_start = status == "running" and action != "ship"
            rank = 0 if by_start and action == "attention" else _RANK_OF[action]
            position = self._running[name] if by_start else decisions[-1].seq if decisions else 0
            lines.append((name, rank, position, action, status, search_text(view), orjson.dumps(summary)))
            tags += [(name, "verdict", outcome) for outcome in triage.outcomes_of(summary)]
            tags += [(name, "team", team) for team in groups_of(view).get(triage.TEAM, ())]
        self._answers.clear()
        for table, rows in (("lines", lines), ("tags", tags)):
            self._for_rows(f"DELETE FROM {table} WHERE name IN (VALUES {{}})", [(name,) for name in names])
            self._for_rows(f"INSERT INTO {table} VALUES {{}}", rows)

    def _decisions(self, name: str) -> list[Decision]:
        rows = self._run("SELECT value FROM decisions WHERE name = ? ORDER BY first_offset", name)
        return [decode_decision(value) for (run,) in rows for value in zlib.decompress(run).split(b"\0")]

    def _looks(self, names: list[str]) -> dict[str, Looks]:
        query = "SELECT group_concat(value, char(10)) FROM looks WHERE name IN (VALUES {})"
        texts = filter(None, chain.from_iterable(self._for_rows(query, [(name,) for name in names])))
        found = dict(_decode_looks(line) for text in texts for line in text.split("\n"))
        return {name: found.get(name) or Looks() for name in names}

    def _ask(self, query: str, *values: object) -> list[Any]:
        if (key := (query, *values)) not in self._answers:
            if len(self._answers) >= _KEPT_ANSWERS:
                self._answers.clear()
            self._answers[key] = self._run(query, *values)
        return self._answers[key]

    def _for_rows(self, statement: str, rows: Sequence[tuple[object, ...]]) -> list[Any]:
        found = []
        for some in (rows[start : start + _ROWS] for start in range(0, len(rows), _ROWS)):
            blanks = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
            found += self._run(statement.format(blanks), *chain.from_iterable(some))
        return found

    def _run(self, statement: str, *values: object) -> list[Any]:
        return self._db.execute(statement, values).fetchall()
