"""A table of estimates that is read as plans and looks."""

from collections.abc import Sequence
from typing import Any

from layerfdr.errors import Refusal
from layerfdr.sources.files.cells import NumberReader, is_missing
from layerfdr.sources.files.columns.estimate_checks import Units, check_are_differences, check_control_rows
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.stats.evidence import from_estimate
from layerfdr.stats.two_sample import t_test, widened


class Estimates:
    """A verdict needs each result's direction and size, so no other kind of evidence will do."""

    def __init__(self, columns: Columns, options: ReadOptions, advice: str | None) -> None:
        estimate, std_error, df = map(columns.find, ("estimate", "std_error", "df"))
        if estimate is None or std_error is None:
            raise FileError(
                "--metrics needs each result's estimate and its standard error, or a table of arms; "
                + (advice or f"name them with --estimate-column and --std-error-column, among {columns.listed()}.")
                + columns.about_an_interval()
            )
        self.estimate, self._std_error, self._df = estimate, std_error, df
        self.ids = columns.ids()
        check_control_rows(columns, options, estimate)
        check_are_differences(columns, options, estimate, std_error)
        self._units = Units(columns, options, estimate, std_error)
        self.counts: list[int] = []
        self.numeric = [estimate, std_error, *([] if df is None else [df])]

    def evidence(self, line: int, cells: Sequence[Any], numbers: NumberReader) -> dict[str, Any]:
        if is_missing(cells[self.estimate]) or is_missing(cells[self._std_error]):
            return {}
        self._units.check(line, cells)
        estimate = numbers.number(cells[self.estimate], "estimate", line)
        std_error = numbers.number(cells[self._std_error], "std_error", line)
        from_estimate(estimate, std_error, "two-sided")  # refuses what a look would be refused for
        if self._df is not None and not is_missing(cells[self._df]):
            if (df := numbers.number(cells[self._df], "df", line)) <= 0:
                raise Refusal("invalid_field", f"df must be above 0, not {df:g}")
            std_error = widened(estimate, std_error, t_test(estimate, std_error, df))
        return {"estimate": estimate, "std_error": std_error}
