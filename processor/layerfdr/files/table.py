"""From a table's rows to records, one for each."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import orjson

from layerfdr.errors import Refusal, shown
from layerfdr.files.cells import Numbers, as_text, is_missing, looks_numeric
from layerfdr.files.columns import Columns
from layerfdr.files.furniture import TOTAL, is_furniture, looks_like_totals
from layerfdr.files.header import SAMPLE_ROWS, find_header, has_row_names, width
from layerfdr.files.looks import LookColumns, checked_evidence
from layerfdr.files.options import FileError, Grid, ReadOptions, Row, without_evidence
from layerfdr.files.pairing import ArmRows
from layerfdr.files.shapes import advice, shape_of
from layerfdr.limits import as_name

#: From a session's name to its method and its layers.
Plan = Callable[[str], tuple[str, Sequence[str]]]

_ALTERNATIVES = {"two.sided": "two-sided", "two_sided": "two-sided", "larger": "greater", "smaller": "less"}


class Table:
    def __init__(self, grid: Grid, options: ReadOptions, plan: Plan, header_is_first: bool, name: str | None) -> None:
        sample = list(islice(grid, SAMPLE_ROWS))
        if not sample:
            raise FileError("it is empty")
        at = 0 if header_is_first else find_header(sample, options)
        if at is None:
            at = max(range(len(sample)), key=lambda n: min(width(sample[n][1]), width(sample[-1][1]) - 1, 3))
        self._header, self._sample = list(sample[at][1]), sample[at + 1 :]
        self._options, self._plan, self._grid = options, plan, chain(self._sample, grid)
        if has_row_names(self._header, [cells for _, cells in self._sample]):
            self._header.insert(0, "")
        self._columns = columns = Columns(self._header, options)
        self._session = columns.find("session") if options.session is None or "session" in options.columns else None
        self._arms = shape_of(columns, options)
        #: Where the table has a row for each arm, its records have yet to be paired.
        self.arm_rows = self._arms if isinstance(self._arms, ArmRows) else None
        self._ids = self._arms.ids if self._arms else columns.ids()
        self.has_ids = bool(self._ids)
        self._looks = LookColumns(columns, options, name) if options.of_experiments else None
        self._alternative = columns.find("alternative")
        self._order = None if options.order_by is None else columns.named(options.order_by, "--order-by")
        self._own = {layer: columns.named(name, "--layer-p-column") for layer, name in options.layer_p_columns.items()}
        self._layouts: dict[str, tuple[dict[str, int], dict[str, int]]] = {}
        first = self._session_of(self._padded(self._sample[0][1])) if self._sample else options.session
        self._evidence = self._layout(first or "default")[0]
        if not self._arms and (other_way := advice(columns.names)):
            options.note(other_way)
        if options.alternative and self._evidence.keys() & {"p_value", "e_value"}:
            raise FileError(
                "--alternative applies to z or to an estimate; choose them with --z-column or --estimate-column"
            )
        if options.need_ids and not self.has_ids:
            raise FileError(
                "it has no id column, and row numbers would clash with those of the next file. "
                "Name a column that identifies each test with --id-column."
            )
        if self._looks and self._looks.repeats and not self.has_ids:
            raise FileError(
                "it has no id column, so a result could not be followed from look to look. Name the columns that "
                "tell an experiment's results apart, as in --id-column variant,metric."
            )
        evidence = self._arms.numeric if self._arms else list(self._evidence.values())
        numeric = [*evidence, *self._own.values(), *(self._looks.numeric if self._looks else ())]
        self.numbers = Numbers(options, self._sampled(numeric), self._sampled(self._arms.counts if self._arms else ()))

        # Some programs leave off a row's last cells if they are empty. Where most rows are whole, and numbers follow
        # the evidence, a short row may instead have lost a cell, and have another number in the evidence's place.
        whole = [cells for _, cells in self._sample if type(cells) is list and len(cells) == len(self._header)]
        after = max(evidence) + 1
        self._must_be_whole = len(whole) >= len(self._sample) / 2 and any(
            looks_numeric(cell) for cells in whole for cell in cells[after : after + 1]
        )

    def _sampled(self, columns: Sequence[int]) -> list[Any]:
        return [self._padded(cells)[n] for _, cells in self._sample for n in columns]

    def _evidence_columns(self, method: str) -> dict[str, int]:
        try:
            return {} if self._arms else self._columns.evidence(method)
        except FileError as error:
            if other_way := advice(self._columns.names):
                raise FileError(f"{str(error).rstrip('.')}. But {other_way}.") from None
            raise

    def _layout(self, session: str) -> tuple[dict[str, int], dict[str, int]]:
        """The columns of a session's evidence, and of its layers."""
        if session not in self._layouts:
            method, layers = self._plan(session)
            renamed = self._options.layer_columns
            for flag, given in (("--layer-column", renamed), ("--layer-p-column", self._own)):
                if stray := given.keys() - {*layers, "hypothesis"}:
                    raise FileError(f"{flag} names the layer {shown(min(stray))}, which is not in --layers")
            self._layouts[session] = self._evidence_columns(method), {
                layer: self._columns.named(renamed.get(layer, layer), "--layers, or --layer-column LAYER=COLUMN")
                for layer in layers
            }  # fmt: skip
        return self._layouts[session]

    def _session_of(self, cells: Sequence[Any]) -> str:
        return (self._options.session or "default") if self._session is None else as_text(cells[self._session])

    def _padded(self, cells: Sequence[Any]) -> Sequence[Any]:
        missing = len(self._header) - len(cells)
        return [*cells, *[None] * missing] if missing > 0 else cells

    def rows(self) -> Iterator[Row]:
        """A row that looks like totals, yet has a usable number, is a result unless it is the last with one."""
        held: list[tuple[Row, bool]] = []
        count = 0
        for line, cells in self._grid:
            if self._is_total_of_arms(self._padded(cells)):
                self._skip_totals(line)
                continue
            faults: list[Refusal] = []
            value, cells = self._value(line, cells, count + 1, faults), self._padded(cells)
            row = Row(line, value, None if self._order is None else cells[self._order])
            usable = type(value) is bytes and not faults
            if not usable and is_furniture(self._columns.names, line, cells):
                continue
            totals = not self._options.keep_totals and looks_like_totals(self._columns.names, cells, self._is_layer)
            if totals and not usable:
                self._skip_totals(line)
                continue
            if faults and type(value) is bytes:
                yield without_evidence(line, faults[0])
            count += 1
            if held and ((usable and not totals) or len(held) > SAMPLE_ROWS):
                yield from (earlier for earlier, _ in held)
                held.clear()
            if totals or held:
                held.append((row, totals))
            else:
                yield row
        for row, totals in held:
            if totals:
                self._skip_totals(row.line)
            else:
                yield row

    def _value(self, line: int, cells: Sequence[Any], number: int, faults: list[Refusal]) -> bytes | Refusal:
        """`faults` gets what is wrong with a result that keeps its place in an experiment all the same."""
        try:
            if type(cells[0]) is Refusal:  # a JSON element that could not be read
                return cells[0]
            surplus = len(cells) - len(self._header)
            if (surplus > 0 and width(cells[-surplus:])) or (surplus < 0 and self._must_be_whole):
                cure = "a cell that holds the delimiter needs quotes" if surplus > 0 else "one may have been lost"
                raise Refusal(
                    "malformed", f"the row has {len(cells)} cells, but the header has {len(self._header)}; {cure}"
                )
            return orjson.dumps(self._record(line, self._padded(cells), number, faults))
        except orjson.JSONEncodeError:
            return Refusal("malformed", "the row holds text that is not valid Unicode")
        except Refusal as refusal:
            return refusal

    def _record(self, line: int, cells: Sequence[Any], number: int, faults: list[Refusal]) -> dict[str, Any]:
        session = self._session_of(cells)
        evidence, layers = self._layouts.get(session) or self._layout(session)
        record: dict[str, Any] = {"id": self._id(cells) if self._ids else str(number)}
        if layers:
            record["groups"] = {layer: as_text(cells[column]) for layer, column in layers.items()}
        if self.arm_rows:  # before its numbers, which in a row of totals or units may look ambiguous
            as_name(self.arm_rows.name(cells), "the arm")
        if self._looks:
            try:
                if self._arms:
                    record |= self._arms.evidence(line, cells, self.numbers)
                elif not any(is_missing(cells[column]) for column in evidence.values()):
                    record |= checked_evidence(self._read_evidence(line, cells, evidence))
            except Refusal as refusal:
                faults.append(refusal)
            look = self._looks.record(session, record, line, cells, self.numbers, faults)
            if self.arm_rows:
                look["arm"] = self.arm_rows.arm(line, cells, look["results"][0], layers)
            return look
        record["session"] = session
        record |= self._read_evidence(line, cells, evidence)
        if self._own:
            record["layer_p_values"] = {layer: self.numbers.p_value(cells[n], line) for layer, n in self._own.items()}
        return record

    def _id(self, cells: Sequence[Any]) -> str:
        if len(self._ids) == 1:
            return as_text(cells[self._ids[0]])
        parts = [as_text(cells[column]) for column in self._ids]
        return "/".join(parts) if any(parts) else ""

    def _read_evidence(self, line: int, cells: Sequence[Any], columns: dict[str, int]) -> dict[str, Any]:
        evidence: dict[str, Any] = {}
        for field, column in columns.items():
            if field == "p_value":
                evidence[field] = self.numbers.p_value(cells[column], line)
            else:
                evidence[field] = self.numbers.number(cells[column], field, line)
                given = "" if self._alternative is None else as_text(cells[self._alternative]).lower()
                if alternative := given or self._options.alternative:
                    evidence["alternative"] = _ALTERNATIVES.get(alternative, alternative)
        return evidence

    def _is_total_of_arms(self, cells: Sequence[Any]) -> bool:
        """It holds the control's users too, so it is no arm, wherever it stands."""
        if not self.arm_rows or self._options.keep_totals:
            return False
        return TOTAL.fullmatch(as_text(cells[self.arm_rows.column])) is not None

    def _is_layer(self, column: int) -> bool:
        return any(column in layers.values() for _, layers in self._layouts.values())

    def _skip_totals(self, line: int) -> None:
        self._options.note(f"line {line} is left out as a row of totals; if it is a result, use --keep-totals")
