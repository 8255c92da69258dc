"""The one reader of `decide`, `send`, `compare` and `demo`: any file in, encoded records out."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, islice
from typing import Any

import msgspec

from layerfdr.engine.records import NUMBER_FIELDS, unwrap
from layerfdr.engine.records.strict import STRICT_TYPES
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.sources.files.cells import NumberReader
from layerfdr.sources.files.column_names import fold, names_p_values
from layerfdr.sources.files.experiments.controls import pair
from layerfdr.sources.files.experiments.daily import summed
from layerfdr.sources.files.experiments.days import counted_days
from layerfdr.sources.files.experiments.false_arms import without_false_arms
from layerfdr.sources.files.experiments.look_records import gather
from layerfdr.sources.files.experiments.plan_records import plans_and_looks
from layerfdr.sources.files.formats import json_text
from layerfdr.sources.files.formats.delimited import read_delimited
from layerfdr.sources.files.formats.input_file import DecodedText, InputFile
from layerfdr.sources.files.formats.json_frames import read_frame
from layerfdr.sources.files.formats.parquet import read_parquet
from layerfdr.sources.files.formats.query import is_query, read_query
from layerfdr.sources.files.formats.workbook import read_workbook
from layerfdr.sources.files.layout.header import SAMPLE_ROWS
from layerfdr.sources.files.layout.table_top import Layout
from layerfdr.sources.files.options import FileError, Grid, ReadOptions, Row
from layerfdr.sources.files.ordering import FIRST, LAST, in_order
from layerfdr.sources.files.sessions import Sessions
from layerfdr.sources.files.table import Table

#: A `plan`, `look` or `retract` has one of these fields, which a table's row with such a `type` would not.
_OF_PLANS = frozenset(("variants", "metrics", "results", "dropped", "stopped", "reason"))


class FileReader:
    """A file's kind is told from its contents, never from its name."""

    def __init__(self, path: str, options: ReadOptions, sessions: Sessions, stack: ExitStack) -> None:
        self._options, self._sessions = options, sessions
        self.input = file = InputFile(path, stack)
        #: None for a file of records.
        self.table: Table | None = None
        if options.sheet is not None and file.kind != "xlsx":
            raise FileError("--sheet applies only to an .xlsx workbook, and this is none")
        if is_query(file, options.database):
            rows = self._table(read_query(file, options, options.database, stack), "named")
        elif file.kind == "xlsx":
            rows = self._table(read_workbook(file.seekable(), options), "sheet")
        elif file.kind == "parquet":
            rows = self._table(read_parquet(file.seekable()), "named")
        elif json_text.skip_to_json(text := file.text(options.encoding)):
            rows = self._json(text)
        else:
            rows = self._table(*read_delimited(text, options))
        table = self.table
        #: False where row numbers stand in for ids.
        self.has_ids = not table or table.has_ids
        if options.shuffle is not None and not self.has_ids:
            options.note(
                "with no ids, --shuffle draws on row numbers, which follow the ranking. Give --id-column, so that the "
                "order is the same whatever the results."
            )
        if options.order_by is not None or options.shuffle is not None:
            rows = in_order(rows, options, table.numbers if table else NumberReader(options, []), of_table=bool(table))
        if table and table.has_dates:
            rows = counted_days(rows, options, sessions)
        if table and table.may_have_false_arms:
            rows = without_false_arms(rows, options)
        if options.daily:
            rows = summed(rows, options, sessions)
        self.rows = pair(rows, table.arm_rows, options) if table and table.arm_rows else rows
        if options.planning:
            self.rows = plans_and_looks(self.rows, options, options.planning, sessions)
        elif options.of_experiments:
            self.rows = gather(self.rows, options, sessions)

    def _table(self, grid: Grid, layout: Layout) -> Iterator[Row]:
        self.table = Table(grid, layout, self._options, self._sessions, self.input.stem)
        return self.table.rows()

    def _json(self, text: DecodedText) -> Iterator[Row]:
        """Objects in the input topic's form pass as they are. Other flat objects are the rows of a table."""
        elements = json_text.read_elements(text)
        first = list(islice(elements, 1))
        if first and text.start[0] == "{" and (frame := read_frame(first[0][1], self._options)):
            first += islice(elements, 1)
            if len(first) == 1:
                return self._table(enumerate([*map(_cell, row)] for row in (frame[0], *frame[1])), "named")
        elements = chain(first, elements)
        sample: list[tuple[int, bytes]] = []
        names: dict[str, None] = {}
        for line, value in elements:
            sample.append((line, value))
            fields = _fields(value)
            if isinstance(fields, dict):
                if self._is_record(fields, json_text.is_json_lines(text)):
                    return self._records(chain(sample, elements), fields)
                names |= dict.fromkeys(fields)
            if len(sample) == SAMPLE_ROWS:
                break
        if not names:
            return self._records(chain(sample, elements), {})
        return self._table(_grid(list(names), chain(sample, elements)), "named")

    def _is_record(self, fields: dict[str, Any], json_lines: bool) -> bool:
        if fields.get("type") in ("open", "close", "hypothesis") or isinstance(fields.get("groups"), dict):
            return True
        if fields.get("type") == "experiment" and (isinstance(fields.get("results"), list) or fields.get("stopped")):
            return True
        if fields.get("type") in (*STRICT_TYPES,) and not _OF_PLANS.isdisjoint(fields):
            return True
        options = self._options
        session = fields.get("session") if isinstance(fields.get("session"), str) else None
        layers = self._sessions.method_and_layers(session or self._sessions.default)[1]
        flat_layers = {fold(layer) for layer in layers} & set(map(fold, fields))
        as_table = flat_layers or options.for_a_table or options.ns_as_one
        if "p_value" not in fields and any(map(names_p_values, fields)):
            return False
        return json_lines and "id" in fields and not as_table and any(name in fields for name in NUMBER_FIELDS)

    def _records(self, elements: json_text.Elements, first: dict[str, Any]) -> Iterator[Row]:
        options, order_by = self._options, self._options.order_by
        if options.planning:
            raise FileError("it holds records, and --metrics applies to a table: a plan record has its own metrics")
        if options.for_a_table or options.layer_p_columns:
            raise FileError("it holds records, whose fields have fixed names; the flags for columns apply to tables")
        if order_by is None and options.shuffle is None:
            return (Row(line, value) for line, value in elements)
        if order_by is not None and first.keys() & {"id", "experiment"} and _order(first, order_by) is None:
            raise FileError(f"its records have no field {shown(order_by)}, even in meta{suggestion(order_by, first)}")
        return (_ordered_row(line, value, order_by) for line, value in elements)


def read_grid(path: str, options: ReadOptions, stack: ExitStack) -> Grid:
    """The cells of a small table that holds no results."""
    file = InputFile(path, stack)
    if file.kind == "xlsx":
        return read_workbook(file.seekable(), options)
    if file.kind == "parquet":
        return read_parquet(file.seekable())
    if not json_text.skip_to_json(text := file.text(options.encoding)):
        return read_delimited(text, options)[0]
    elements = list(json_text.read_elements(text))
    objects = [fields for _, value in elements if isinstance(fields := _fields(value), dict)]
    return _grid(list(dict.fromkeys(chain.from_iterable(objects))), iter(elements))


def _fields(value: bytes) -> dict[str, Any] | Refusal:
    try:
        return unwrap(value)
    except Refusal as refusal:
        return refusal


def _grid(names: list[str], elements: json_text.Elements) -> Grid:
    yield 0, names
    for line, value in elements:
        fields = _fields(value)
        cells: Sequence[Any] = [fields] if isinstance(fields, Refusal) else [_cell(fields.get(name)) for name in names]
        yield line, cells


def _cell(value: Any) -> Any:
    return msgspec.json.encode(value).decode() if isinstance(value, list | dict) else value


def _order(fields: dict[str, Any], name: str | None) -> Any:
    holders: list[dict[Any, Any]] = [holder for holder in (fields, fields.get("meta")) if isinstance(holder, dict)]
    return next((holder[name] for holder in holders if name in holder), None)


def _ordered_row(line: int, value: bytes, order_by: str | None) -> Row:
    fields = _fields(value)
    if isinstance(fields, Refusal):
        return Row(line, fields)
    kind = fields.get("type")
    return Row(line, value, FIRST if kind == "open" else LAST if kind == "close" else _order(fields, order_by))
