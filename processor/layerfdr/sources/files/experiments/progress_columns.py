"""The columns that tell how far an experiment has come: a share, or a time, a date or a sample size over its plan."""

import re
from collections.abc import Sequence
from datetime import datetime
from math import isfinite
from typing import Any

from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, as_text, is_missing, looks_numeric, roughly
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.dates import iso_date, read_date
from layerfdr.sources.files.options import FileError, ReadOptions

#: An experiment may overrun its plan, but a larger share is more likely a percentage, or days.
_GREATEST_SHARE = 5
#: A query may report an experiment long after its end, but not for so many times its planned length.
_ABSURD = 1000
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")


class ProgressColumns:
    def __init__(self, columns: Columns, options: ReadOptions) -> None:
        self._options = options
        self._share, self._elapsed, self._start = map(columns.given, ("progress", "elapsed", "start"))
        #: None where each row is a final result.
        self.column = self._elapsed if self._share is None else self._share
        self._planned, self._planned_column = 1.0, None
        if (planned := options.planned) is not None:
            if planned in columns.names or not looks_numeric(planned):
                self._planned_column = columns.named(planned, "--planned")
            else:
                self._planned = _planned_number(planned, options)
        self.has_dates = self.column is not None and self._holds_dates(columns, self.column)
        if self.has_dates and self._share is not None:
            raise FileError("the --progress-column holds dates. Give it as --elapsed-column, with the --planned days.")
        if self.has_dates and self._start is None:
            options.note(
                "the --elapsed-column holds dates, so each experiment's earliest date in the table is its day 1, and "
                "--planned counts days. If it started before that, name a column of each "
                "experiment's start date with --start-column"
            )
        elif self._start is not None and not self.has_dates and columns.sample:
            raise FileError("--start-column applies to dates, and the --elapsed-column holds none")
        self.numeric = [n for n in (None if self.has_dates else self.column, self._planned_column) if n is not None]

    def _holds_dates(self, columns: Columns, at: int) -> bool:
        """20260301 could be a sample size too, but then the planned one would be about as large."""
        planned = self._planned if self._planned_column is None else max(columns.values(self._planned_column) or [1])

        def is_date(text: str) -> bool:
            if _COMPACT_DATE.fullmatch(text):
                return int(text) > _ABSURD * planned
            return roughly(text) is None and any(read_date(text, order) for order in ("dmy", "mdy"))

        texts = [text for text in columns.texts(at) if not is_missing(text)]
        return 2 * sum(map(is_date, texts)) > len(texts)

    def read(self, line: int, cells: Sequence[Any], numbers: NumberReader) -> dict[str, Any]:
        """A record's `progress`; for dates, its `when`, which `counted_days` turns into that."""
        if self._share is not None:
            return {"progress": _checked(self._share_in(cells[self._share], line, numbers))}
        if self._elapsed is None:
            return {"progress": 1.0}
        planned = self._planned
        if self._planned_column is not None:
            planned = numbers.number(cells[self._planned_column], "planned length", line)
            if planned <= 0:
                raise Refusal("invalid_field", f"the planned length must be above 0, not {planned:g}")
        cell = cells[self._elapsed]
        if self.has_dates:
            return {"when": self._when(cell, line, cells), "planned": planned}
        progress = _checked(numbers.number(cell, "elapsed time or sample", line) / planned)
        if progress > _ABSURD:
            raise FileError(
                f"line {line}: is {shown(as_text(cell))} in the --elapsed-column a date? It is {progress:,.0f} times "
                "the plan. Write dates as 2026-03-01, or give the time since the start, in the units of --planned."
            )
        return {"progress": progress, "planned": planned}

    def _share_in(self, cell: Any, line: int, numbers: NumberReader) -> float:
        progress = numbers.number(cell, "progress", line)
        if progress > _GREATEST_SHARE and "%" not in as_text(cell):
            raise FileError(
                f"line {line}: is the progress {shown(as_text(cell))} a percentage, or a time? A share is 1 at "
                "the planned end. Write a % sign, or use --elapsed-column with --planned (100, for percentages)."
            )
        return progress

    def _when(self, cell: Any, line: int, cells: Sequence[Any]) -> dict[str, Any]:
        """Days are those of the calendar, so that a job that runs a minute early still reaches the last one."""
        moment, start = self._date(cell, "--elapsed-column", line), None
        if self._start is not None:
            start = self._date(cells[self._start], "--start-column", line).toordinal()
            if moment.toordinal() < start - 1:
                raise Refusal("invalid_field", f"the date {shown(as_text(cell))} is before its experiment's start")
        return {"day": moment.toordinal(), "moment": moment.isoformat(), "start": start}

    def _date(self, cell: Any, flag: str, line: int) -> datetime:
        return datetime.fromisoformat(iso_date(as_text(cell), self._options.date_order, line, flag))


def _checked(progress: float) -> float:
    if progress < 0 or not isfinite(progress):
        raise Refusal("invalid_field", f"progress must be a finite number, 0 or more, not {progress:g}")
    return progress + 0.0


def _planned_number(text: str, options: ReadOptions) -> float:
    try:
        if (planned := NumberReader(options, []).number(text, "--planned", 0)) > 0:
            return planned
    except (Refusal, FileError):
        pass
    raise FileError(f"--planned must be a column, or a plain number above 0, not {shown(text)}")
