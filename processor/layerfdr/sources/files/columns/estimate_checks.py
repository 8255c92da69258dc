"""Signs that a table's estimates are not differences from a control, in the units of their standard errors."""

import re
from collections.abc import Sequence
from typing import Any

from layerfdr.errors import shown
from layerfdr.sources.files.cells import as_text, roughly
from layerfdr.sources.files.column_names import LIKE_A_CONTROL
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.options import FileError, ReadOptions

_RELATIVE = re.compile(r"%|pct|percent|relative|(?<![a-z])rel(?![a-z])", re.I)
_A_RATIO = re.compile(r"(odds|risk|hazard|rate).?ratio|relative.?risk|^(or|rr|hr|ratio)$", re.I)
_LOGARITHM = re.compile(r"log|(?<![a-z])ln", re.I)


def check_control_rows(columns: Columns, options: ReadOptions, estimate: int) -> None:
    """A control differs from itself by 0. If its row has another number, each row holds its arm's own value.

    Outside a column of arms in a table of experiments, `baseline` may as well be a term of a regression.
    """
    of_arms = [at for at in (*columns.called("arm"), columns.given("variant")) if at is not None]
    for at in (*of_arms, *(columns.ids() if options.id_columns or len(columns.called("id")) < 2 else ())):
        for cells in columns.sample:
            name = as_text(cells[at])
            if any(map(LIKE_A_CONTROL.fullmatch, name.split("/"))) and roughly(cells[estimate]):
                cause = own_value(name, columns.label(estimate))
                if options.of_experiments and at in of_arms:
                    raise FileError(cause)
                options.warn(cause)
                return


def check_are_differences(columns: Columns, options: ReadOptions, estimate: int, std_error: int) -> None:
    """An odds ratio of 1, or an arm's own rate, lies many standard errors above 0 though nothing has changed."""
    label, cure = columns.label(estimate), "Give each treatment's difference from the control, or a ratio's logarithm."
    if _A_RATIO.search(columns.names[estimate]) and not _LOGARITHM.search(columns.names[estimate]):
        raise FileError(f"{label} looks like a ratio, which is 1 with no effect, but it is tested against 0. {cure}")
    pairs = [(roughly(cells[estimate]), roughly(cells[std_error])) for cells in columns.sample]
    far_above = [value > 10 * error for value, error in pairs if value is not None and error]
    if len(far_above) >= 4 and all(far_above):
        options.warn(f"every {label} is far above 0, so they may be ratios, or arms' own values. {cure}")


def own_value(control: str, column: str) -> str:
    return (
        f"the row of {shown(control)} has its own {column}, so each row may hold its arm's own value, which would be "
        "tested against 0. Give each treatment's difference from the control; or each arm's users, mean and standard "
        "error, with --arm-column. If it is no control, rename it."
    )


class Units:
    """A relative estimate over an absolute standard error gives a z that is many times too large."""

    def __init__(self, columns: Columns, options: ReadOptions, estimate: int, std_error: int) -> None:
        self._at, self._options = (estimate, std_error), options
        self._labels = " and ".join(map(columns.label, self._at))
        self._in_names = [_RELATIVE.search(columns.names[at]) is not None for at in self._at]

    def check(self, line: int, cells: Sequence[Any]) -> None:
        estimate, std_error = ["%" in cell if type(cell := cells[at]) is str else False for at in self._at]
        if estimate != std_error and not self._options.columns.keys() >= {"estimate", "std_error"}:
            raise FileError(
                f"line {line}: of {self._labels}, only one is a percentage. Is one relative, and the other absolute? "
                "Give both in the same units. If they are already, say so with --estimate-column and "
                "--std-error-column."
            )
        if estimate != std_error or (not estimate and self._in_names[0] != self._in_names[1]):
            self._options.warn(
                f"of {self._labels}, only one is marked as relative or as a percentage. Unless both are in the same "
                "units, the p-values are wrong."
            )
