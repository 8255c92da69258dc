"""Where each of a session's experiments has its decisions, on disk, so that all of them can be searched."""

from collections.abc import Collection
from typing import Any

import orjson

from layerfdr.common.scratch_database import scratch_database
from layerfdr.engine.decision import Decision
from layerfdr.reporting.experiments import from_decisions, search_text, summary_of

_SCHEMA = """
    PRAGMA cache_size = -1000;
    CREATE TABLE experiments (name PRIMARY KEY, seq, summary, words);
    CREATE INDEX newest ON experiments (seq);
    CREATE TABLE offset_ranges (name, first, last, PRIMARY KEY (name, first)) WITHOUT ROWID;
    CREATE TABLE running (name PRIMARY KEY) WITHOUT ROWID;
"""


class DecidedExperiments:
    def __init__(self) -> None:
        self._db = scratch_database(_SCHEMA)

    def add(self, decisions: list[Decision], first: int, last: int) -> None:
        """Some of one experiment's, which lie from the offset `first` to `last`."""
        view = from_decisions(decisions)
        name, summary, words = view["experiment"], summary_of(view), search_text(view)
        if row := self._db.execute("SELECT summary, words FROM experiments WHERE name = ?", [name]).fetchone():
            summary, words = summary_of(view, orjson.loads(row[0])), f"{row[1]}\n{words}"
        values = name, decisions[-1].seq, orjson.dumps(summary), words
        self._db.execute("INSERT OR REPLACE INTO experiments VALUES (?, ?, ?, ?)", values)
        self._db.execute("INSERT OR IGNORE INTO offset_ranges VALUES (?, ?, ?)", (name, first, last))

    def offset_ranges(self, name: str) -> list[tuple[int, int]]:
        return self._db.execute(
            "SELECT first, last FROM offset_ranges WHERE name = ? ORDER BY first", [name]
        ).fetchall()

    def ended(
        self, running: Collection[str], words: list[str], before: int, limit: int
    ) -> tuple[list[tuple[int, dict[str, Any]]], int]:
        """Those whose last seq is below `before`, the newest first, each with that seq; and how many match in all."""
        self._db.execute("DELETE FROM running")
        self._db.executemany("INSERT INTO running VALUES (?)", ([name] for name in running))
        matching = "FROM experiments WHERE name NOT IN running" + " AND instr(words, ?)" * len(words)
        (total,) = self._db.execute(f"SELECT count(*) {matching}", words).fetchone()
        rows = self._db.execute(
            f"SELECT seq, summary {matching} AND seq < ? ORDER BY seq DESC LIMIT ?", [*words, before, limit]
        )
        return [(seq, orjson.loads(summary)) for seq, summary in rows], total
