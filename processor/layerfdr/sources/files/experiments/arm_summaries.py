"""The columns that sum up one arm: its users, with its conversions, or with its mean and spread."""

from collections.abc import Sequence
from typing import Any

from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, is_missing
from layerfdr.sources.files.column_names import FLAGS
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.stats.two_sample import Mean, Rate, difference

#: An arm's numbers, as in a `Rate` or a `Mean`; None if it has none.
ArmSummary = Sequence[Any] | None


def compared(control: ArmSummary, treatment: ArmSummary, options: ReadOptions) -> dict[str, Any]:
    """A result's evidence, which may be none. That of a plan depends on its metric's role, and so is left for later."""
    if control is None or treatment is None:
        return {}
    if options.planning:
        return {"arms": (control, treatment)}
    found = difference(as_arm(control), as_arm(treatment))
    return found._asdict() if found else {}


def as_arm(summary: Sequence[Any]) -> Rate | Mean:
    return Rate(*summary) if len(summary) == 2 else Mean(*summary)


class SummaryColumns:
    """A table may have both kinds, if each row fills just one. In a wide table, this arm's columns have the `affix`."""

    def __init__(self, columns: Columns, options: ReadOptions, affix: str = "") -> None:
        def find(field: str) -> int | None:
            return columns.of_arm(field, affix) if affix else columns.find(field)

        def lacking(what: str, flags: str) -> FileError:
            with_affix = f" that starts or ends with {shown(affix)}" * bool(affix)
            return FileError(
                f"it has no column of {what}{with_affix}; its columns are {columns.listed()}. Name it with {flags}"
                f"{', less the suffix or prefix' * bool(affix)}."
            )

        if (users := find("users")) is None:
            raise lacking("users", FLAGS["users"])
        wants_rate = "conversions" in options.columns
        wants_mean = bool(options.columns.keys() & {"mean", "sd", "variance"})
        conversions = find("conversions") if wants_rate or not wants_mean else None
        mean = find("mean") if wants_mean or not wants_rate else None
        spread = None
        if mean is not None:
            self._is_sd = "variance" not in options.columns and find("sd") is not None
            spread = find("sd" if self._is_sd else "variance")
        if spread is None and (wants_mean or conversions is None):
            if mean is not None:
                raise lacking("standard deviations or variances", "--sd-column or --variance-column")
            if wants_mean:
                raise lacking("means", FLAGS["mean"])
            raise lacking("conversions or means", "--conversions-column or --mean-column")

        self._names, self._users = columns.names, users
        self._rate = [] if conversions is None else [conversions]
        self._mean = [] if mean is None or spread is None else [mean, spread]
        self.counts = [users, *self._rate]
        self.numeric = [*self.counts, *self._mean]
        if len(set(self.numeric)) < len(self.numeric):
            twice = max(self.numeric, key=self.numeric.count)
            raise FileError(f"the column {shown(self._names[twice])} is read as two of an arm's numbers; name each")

    def read(self, line: int, cells: Sequence[Any], numbers: NumberReader) -> ArmSummary:
        has_rate = self._rate and not is_missing(cells[self._rate[0]])
        has_mean = self._mean and not (is_missing(cells[self._mean[0]]) or is_missing(cells[self._mean[1]]))
        if has_rate and has_mean:
            raise FileError(
                f"line {line} has both {shown(self._names[self._rate[0]])} and {shown(self._names[self._mean[0]])}. "
                "Choose the one to test with --conversions-column or --mean-column."
            )
        if is_missing(cells[self._users]):
            return None
        users = numbers.count(cells[self._users], self._names[self._users], line)
        if has_rate:
            (at,) = self._rate
            if (conversions := numbers.count(cells[at], self._names[at], line)) > users:
                raise Refusal(
                    "invalid_field",
                    f"{shown(self._names[at])} is {conversions:,}, above the {users:,} of "
                    f"{shown(self._names[self._users])} (a user converts once; other counts need a mean and its sd)",
                )
            return users, conversions
        if not has_mean:
            return None
        mean, spread = (numbers.number(cells[at], self._names[at], line) for at in self._mean)
        if not 0 <= spread < 1e150:
            raise Refusal("invalid_field", f"{shown(self._names[self._mean[1]])} cannot be {spread:g}")
        return users, mean, spread * spread if self._is_sd else spread
