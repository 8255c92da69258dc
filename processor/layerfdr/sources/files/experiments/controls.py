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
from layerfdr.errors import Refusal
from layerfdr.sources.files.cells import NumberReader, as_text
from layerfdr.sources.files.column_names import FLAGS
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.options import ReadOptions, Row, without_evidence

_TABLES = """
    CREATE TABLE rows (comparison, name, value);
    CREATE TABLE controls (comparison PRIMARY KEY, name, line, arm) WITHOUT ROWID;
"""
_PAIRED = "SELECT value, arm FROM rows LEFT JOIN controls USING (comparison) ORDER BY rows.rowid"
_WITHOUT_CONTROLS = "SELECT DISTINCT name FROM rows WHERE NOT EXISTS (SELECT 1 FROM controls) LIMIT 10"
_ALONE = """
    SELECT count(*), min(line) FROM controls WHERE comparison NOT IN
    (SELECT comparison FROM rows JOIN controls USING (comparison) WHERE rows.name != controls.name)
"""


@dataclass
class Arm:
    line: int
    name: str
    #: What it has in common with its control, besides the look.
    shared: list[str]
    #: The first such arm of a comparison is its control.
    may_be_control: bool
    #: Whatever its `ArmRows` will need to compare it.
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
        alone, line = db.execute(_ALONE).fetchone()
        if alone:
            options.note(
                f"{alone:,} of the controls have no other arm with their experiment, progress, id and groups, spelt "
                f"the same way; the first is on line {line}"
            )
        for value, stored in db.execute(_PAIRED):
            record, control = orjson.loads(value), stored and Arm(**orjson.loads(stored))
            arm = Arm(**record.pop("arm"))
            if control and arm.name.casefold() == control.name.casefold() and arm.may_be_control:
                record["results"] = []
            else:
                try:
                    record["results"][0] |= table.against(control, arm)
                except Refusal as refusal:
                    yield without_evidence(arm.line, refusal)
            yield Row(arm.line, orjson.dumps(record))


def _set_aside(db: sqlite3.Connection, value: bytes, table: ArmRows) -> None:
    record = orjson.loads(value)
    arm = Arm(**record["arm"])
    shared = [normalize("NFC", text) for text in arm.shared]  # no one could see why these did not match
    comparison = orjson.dumps([record["session"], record["experiment"], record["progress"], shared])
    db.execute("INSERT INTO rows VALUES (?, ?, ?)", (comparison, arm.name, value))
    if arm.may_be_control:
        if first := db.execute("SELECT arm FROM controls WHERE comparison = ?", (comparison,)).fetchone():
            table.check_rival(Arm(**orjson.loads(first[0])), arm)
        else:
            db.execute("INSERT INTO controls VALUES (?, ?, ?, ?)", (comparison, arm.name, arm.line, orjson.dumps(arm)))
