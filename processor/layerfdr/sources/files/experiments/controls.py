"""Finding each arm's control, in a table with a row for each arm. It may stand anywhere, so the rows wait on disk."""

import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import orjson

from layerfdr.common.scratch_database import scratch_database
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, as_text
from layerfdr.sources.files.column_names import FLAGS
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.group_warnings import plain_spelling
from layerfdr.sources.files.options import FileError, ReadOptions, Row, without_evidence

#: `comparison` is what an arm shares with its control. `alike` is the same, spelt plainly; `any_look` has no progress.
_TABLES = """
    CREATE TABLE rows (comparison, alike, any_look, name, value);
    CREATE TABLE controls (comparison PRIMARY KEY, alike, any_look, name, line, arm, is_used DEFAULT 0) WITHOUT ROWID;
    CREATE INDEX by_alike ON controls (alike);
    CREATE INDEX by_any_look ON controls (any_look, is_used);
"""
#: An arm that has no control spelt its own way takes one that only looks alike.
_PAIR = """
    UPDATE rows SET comparison = (SELECT min(comparison) FROM controls WHERE alike = rows.alike)
    WHERE comparison NOT IN (SELECT comparison FROM controls) AND alike IN (SELECT alike FROM controls);
    UPDATE controls SET is_used = 1
    WHERE comparison IN (SELECT comparison FROM rows JOIN controls USING (comparison) WHERE rows.name != controls.name);
"""
_PAIRED = "SELECT value, arm FROM rows LEFT JOIN controls USING (comparison) ORDER BY rows.rowid"
_WITHOUT_CONTROLS = "SELECT DISTINCT name FROM rows WHERE NOT EXISTS (SELECT 1 FROM controls) LIMIT 10"
_ALONE = "SELECT count(*), min(line), (SELECT count(*) FROM controls) FROM controls WHERE NOT is_used"
_AT_OTHER_PROGRESS = """
    SELECT line FROM rows JOIN controls USING (any_look)
    WHERE NOT is_used AND rows.comparison NOT IN (SELECT comparison FROM controls) LIMIT 1
"""


@dataclass
class Arm:
    line: int
    name: str
    #: The ids and groups that it must share with its control.
    shared: list[str]
    #: The first such arm of a comparison is its control.
    may_be_control: bool
    #: The numbers that its kind of table compares it by.
    facts: Any


class ArmRows(ABC):
    """A kind of table with a row for each arm."""

    #: The columns of its numbers, and those of them that are counts.
    numeric: list[int]
    counts: list[int]

    def __init__(self, columns: Columns, options: ReadOptions) -> None:
        self.column = columns.named(options.columns["arm"], FLAGS["arm"])
        others = columns.ids() if options.id_columns or options.planning else [columns.find("metric")]
        self.ids = [self.column, *(at for at in others if at is not None and at != self.column)]

    def name(self, cells: Sequence[Any]) -> str:
        return as_text(cells[self.column])

    @abstractmethod
    def evidence(self, line: int, cells: Sequence[Any], numbers: NumberReader) -> dict[str, Any]:
        """Fields for the row's result. `arm` takes out again those that no record has."""

    @abstractmethod
    def arm(self, line: int, cells: Sequence[Any], result: dict[str, Any], layers: dict[str, int]) -> Arm: ...

    @abstractmethod
    def check_rival(self, control: Arm, rival: Arm) -> None:
        """Raises if a second arm that may be the control makes the file ambiguous."""

    def check_without_controls(self, names: Sequence[str]) -> None:
        """Raises if the file is of no use without any control. Rows that have their own evidence need none."""
        return

    def against(self, control: Arm | None, arm: Arm) -> dict[str, Any]:
        """The evidence that comes from the two together."""
        return {}


def pair(rows: Iterable[Row], table: ArmRows, options: ReadOptions) -> Iterator[Row]:
    """Takes records that have their `arm`. A control's record comes out with no result, but keeps its look's place."""
    with closing(scratch_database(_TABLES)) as db:
        for row in rows:
            if isinstance(row.value, Refusal):
                yield row
            else:
                _set_aside(db, row.value, table)
        if names := [name for (name,) in db.execute(_WITHOUT_CONTROLS)]:
            table.check_without_controls(names)
        db.executescript(_PAIR)
        _check_lone_controls(db, options)
        for value, stored in db.execute(_PAIRED):
            record, control = orjson.loads(value), stored and Arm(**orjson.loads(stored))
            arm = Arm(**record.pop("arm"))
            if control and arm.name.casefold() == control.name.casefold() and arm.may_be_control:
                record["results"] = []
            else:
                if control:
                    _warn_of_spellings(control, arm, options)
                try:
                    record["results"][0] |= table.against(control, arm)
                except Refusal as refusal:
                    yield without_evidence(arm.line, refusal, record)
            yield Row(arm.line, orjson.dumps(record))


def _set_aside(db: sqlite3.Connection, value: bytes, table: ArmRows) -> None:
    record = orjson.loads(value)
    arm, experiment = Arm(**record["arm"]), [record["session"], record["experiment"]]
    shared = [normalize("NFC", text) for text in arm.shared]  # two encodings of an accent look the same
    comparison = orjson.dumps([experiment, record["progress"], shared])
    alike = orjson.dumps([experiment, record["progress"], [*map(plain_spelling, shared)]])
    keys = comparison, alike, orjson.dumps([experiment, shared]), arm.name
    db.execute("INSERT INTO rows VALUES (?, ?, ?, ?, ?)", (*keys, value))
    if arm.may_be_control:
        if first := db.execute("SELECT arm FROM controls WHERE comparison = ?", (comparison,)).fetchone():
            table.check_rival(Arm(**orjson.loads(first[0])), arm)
        else:
            db.execute("INSERT INTO controls VALUES (?, ?, ?, ?, ?, ?, 0)", (*keys, arm.line, orjson.dumps(arm)))


def _check_lone_controls(db: sqlite3.Connection, options: ReadOptions) -> None:
    alone, line, controls = db.execute(_ALONE).fetchone()
    if alone and (other := db.execute(_AT_OTHER_PROGRESS).fetchone()):
        flag = FLAGS["elapsed" if "elapsed" in options.columns else "progress"]
        cause = (
            f"the control on line {other[0]} has another progress than its arms. The {flag} must be the same for all "
            "of a look's arms: for progress by sample size, give a column with the users of the whole experiment."
        )
        if alone == controls or options.columns.get("elapsed") == options.columns.get("users", "users"):
            raise FileError(cause)
        options.warn(cause)
    elif alone:
        options.note(
            f"{alone:,} of the controls have no other arm with their experiment, progress, id and groups, spelt "
            f"the same way; the first is on line {line}"
        )


def _warn_of_spellings(control: Arm, arm: Arm, options: ReadOptions) -> None:
    for one, other in zip(control.shared, arm.shared, strict=True):
        if normalize("NFC", one) != normalize("NFC", other):
            options.warn(
                f"{shown(one)} and {shown(other)} look alike, so an arm with one is compared with the control that "
                "has the other. Elsewhere they count as two: spell and encode it one way."
            )
