"""An arm's numbers: reading them from a row, and comparing them with its control's."""

from collections.abc import Sequence
from math import sqrt
from typing import Any

from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, as_text, is_missing
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.experiments.rates import RateColumn
from layerfdr.sources.files.experiments.summary_columns import PAIRED, SPREADS, named_kind, summary_columns
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.stats.two_sample import ROUNDING, Adjusted, Mean, Rate, Ratio, Summary, difference

#: A `Summary` as JSON can hold it: the name of its kind, and then its numbers. None for an arm that has no numbers.
ArmSummary = Sequence[Any] | None

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Rate, Mean, Ratio, Adjusted)}
#: Sums that were rounded for export may contradict each other by this share.
_SLACK = 1e-6
#: Up to this, no square or product of the numbers overflows.
_GREATEST = 1e100


def packed(summary: Summary) -> list[Any]:
    return [type(summary).__name__, *summary]


def unpacked(summary: Sequence[Any]) -> Summary:
    found: Summary = _KINDS[summary[0]](*summary[1:])
    return found


def compared(control: ArmSummary, treatment: ArmSummary, options: ReadOptions) -> dict[str, Any]:
    """A result's evidence, which may be none. That of a plan depends on its metric's role, and so is left for later."""
    if control is None or treatment is None:
        return {}
    if options.planning:
        return {"arms": (control, treatment)}
    found = difference(unpacked(control), unpacked(treatment))
    return found._asdict() if found else {}


class SummaryReader:
    """The cells that a row fills tell the kind of its metric. In a wide table, this arm's columns have the `affix`."""

    def __init__(self, columns: Columns, options: ReadOptions, affix: str = "") -> None:
        self._names, self._options = columns.names, options
        self._at = at = summary_columns(columns, options, affix)
        self._rate = RateColumn(columns, options, at["rate"]) if "rate" in at else None
        self.users, self.conversions = at["users"], at.get("conversions")
        self.counts = [column for column in (self.users, self.conversions) if column is not None]
        self.numeric = list(dict.fromkeys(at.values()))
        #: Where flags name only one kind of metric, it wins in a row that has both.
        self._chosen, self._passed_over = named_kind(options)

    def read(self, line: int, cells: Sequence[Any], numbers: NumberReader) -> ArmSummary:
        filled = {field: cells[at] for field, at in self._at.items() if not is_missing(cells[at])}
        if not filled.keys().isdisjoint(self._chosen):
            filled = {field: cell for field, cell in filled.items() if field not in self._passed_over}
        centre = next((field for field in ("mean", "sum") if field in filled), None)
        spread = next((field for field in SPREADS if field in filled), None)
        paired = [kind for kind, fields in PAIRED.items() if fields[0] in filled]
        if "conversions" in filled and centre and spread:
            both = f"both {self._name('conversions')} and {self._name(centre)}"
            flags = f"--conversions-column or --{centre}-column"
            if paired or spread in ("sd", "variance"):
                raise FileError(f"line {line} has {both}. Choose the one to test with {flags}.")
            self._options.note(f"a row with {both} is tested on the first; {flags} chooses")
        if "users" not in filled:
            return None
        users = numbers.count(filled["users"], self._names[self._at["users"]], line)
        if "conversions" in filled:
            return packed(self._conversions(users, filled["conversions"], line, numbers))
        if self._rate and "rate" in filled and not (centre and spread):
            return packed(Rate(users, self._rate.conversions(users, filled["rate"], line, numbers)))
        if not (centre and spread):
            return None

        def number(field: str) -> float:
            if field not in filled:
                raise Refusal("invalid_field", f"{self._name(field)} is empty, though the sums beside it are not")
            if abs(value := numbers.number(filled[field], self._names[self._at[field]], line)) > _GREATEST:
                raise Refusal("invalid_field", f"{self._name(field)} cannot be {value:g}")
            return value

        if spread == "sum_squares" or (paired and "sum_squares" in filled):
            spread = "sum_squares"
            centre = "sum" if "sum" in filled else centre
        elif spread != "variance" and ("%" in as_text(filled[centre])) != ("%" in as_text(filled[spread])):
            self._options.warn(
                f"of {self._name(centre)} and {self._name(spread)}, only one is a percentage. Unless 1 in the other "
                "means 100%, the p-values are wrong."
            )
        mean = number(centre) / (max(users, 1) if centre == "sum" else 1)
        own = Mean(users, mean, self._variance(users, mean, spread, number(spread)))
        if not paired:
            return packed(own)
        if len(paired) > 1:
            self._options.note("a ratio is tested without its covariate, which only a mean can use")
        return packed(self._with_second(own, paired[0], *map(number, PAIRED[paired[0]])))

    def has_only_users(self, cells: Sequence[Any]) -> bool:
        return [field for field, at in self._at.items() if not is_missing(cells[at])] == ["users"]

    def _conversions(self, users: int, cell: Any, line: int, numbers: NumberReader) -> Rate:
        if (conversions := numbers.count(cell, self._names[self._at["conversions"]], line)) > users:
            raise Refusal(
                "invalid_field",
                f"{self._name('conversions')} is {conversions:,}, above the {users:,} of {self._name('users')} "
                "(a user converts once; other counts need a mean and its sd)",
            )
        return Rate(users, conversions)

    def _variance(self, users: int, mean: float, field: str, value: float) -> float:
        if value < 0:
            raise Refusal("invalid_field", f"{self._name(field)} cannot be {value:g}")
        if field == "variance":
            return value
        if field in ("sd", "std_error"):
            return value * value * (users if field == "std_error" else 1)
        if (deviations := value - users * mean * mean) < -_SLACK * value:
            raise Refusal(
                "invalid_field",
                f"{self._name(field)} is {value:g}, too small for the sum beside it (square each user's total, and "
                "then add them up)",
            )
        return deviations / (users - 1) if users > 1 and deviations > ROUNDING * value else 0.0

    def _with_second(self, own: Mean, kind: str, total: float, squares: float, products: float) -> Ratio | Adjusted:
        """From the three sums of a denominator, or of a covariate."""
        users, (of_total, of_squares, of_products) = own.users, PAIRED[kind]
        if kind == "denominator" and total < 0:
            raise Refusal("invalid_field", f"{self._name(of_total)} cannot be {total:g}")
        mean = total / max(users, 1)
        variance = self._variance(users, mean, of_squares, squares)
        covariance = (products - users * own.mean * mean) / (users - 1) if users > 1 else 0.0
        greatest = sqrt(own.variance) * sqrt(variance)
        if abs(covariance) > greatest + _SLACK * (greatest + abs(own.mean * mean)):
            raise Refusal(
                "invalid_field",
                f"{self._name(of_products)} is {products:g}, which the sums beside it rule out (multiply each user's "
                "two totals, and then add them up)",
            )
        covariance = max(-greatest, min(covariance, greatest))
        return (Ratio if kind == "denominator" else Adjusted)(*own, mean, variance, covariance)

    def _name(self, field: str) -> str:
        return shown(self._names[self._at[field]])
