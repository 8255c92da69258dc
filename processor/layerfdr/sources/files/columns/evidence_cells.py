"""From a row's cells to the evidence of a record."""

from collections.abc import Sequence
from math import copysign, e, inf, isfinite
from sys import float_info
from typing import Any, NamedTuple, get_args

from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, as_text, is_missing
from layerfdr.sources.files.column_names import PHRED
from layerfdr.sources.files.columns.estimate_checks import Units, check_control_rows
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.stats.evidence import Alternative

_ALTERNATIVES = {"two.sided": "two-sided", "two_sided": "two-sided", "larger": "greater", "smaller": "less"}
#: The logarithm of a p-value that is a rounding error above 1.
_ROUNDING = 1e-6


class LogScale(NamedTuple):
    """The base and sign of p-values that are given as logarithms."""

    base: float
    negated: bool

    def __str__(self) -> str:
        if self.base == PHRED:
            return "−10·log10(p)"
        return f"{'−' * self.negated}{'ln' if self.base == e else f'log{self.base:g}'}(p)"


class EvidenceColumns:
    def __init__(
        self, columns: Columns, options: ReadOptions, at: dict[str, int], scale: LogScale | None = None
    ) -> None:
        #: The column of each number.
        self.at = at
        self._columns, self._options, self._scale = columns, options, scale
        #: The column of p-values, if they are read as they stand.
        self.plain = None if scale else at.get("p_value")
        self._alternative = columns.find("alternative")
        if options.alternative and at.keys() & {"p_value", "e_value"}:
            raise FileError(
                "--alternative applies to z or to an estimate; choose them with --z-column or --estimate-column"
            )
        if options.always_valid and at.keys().isdisjoint(("p_value", "e_value")):
            raise FileError(
                f"--always-valid is for a sequential test's p-values or e-values. One that is worked out from "
                f"{' and '.join(map(columns.label, at.values()))} is valid only at a sample size that was fixed "
                "beforehand. Leave out the flag, or give the platform's own with --p-column or --e-column."
            )
        self._units = Units(columns, options, at["estimate"], at["std_error"]) if "estimate" in at else None
        if (statistic := at.get("estimate", at.get("z", at.get("t")))) is not None:
            check_control_rows(columns, options, statistic)
        if "df" in options.columns and "df" not in at:
            raise FileError("--df-column applies to t or to an estimate; choose with --t-column or --estimate-column")
        if options.log_base and not scale:
            raise FileError("--log-base applies to a column of p-values; name it with --p-column")

    def __str__(self) -> str:
        label = self._columns.label
        if "p_value" in self.at:
            return f"p-values from {label(self.at['p_value'])}" + f", read as {self._scale}" * bool(self._scale)
        parts = ", ".join(f"{field} {label(column)}" for field, column in self.at.items())
        test = "" if "e_value" in self.at else f" by {'a t' if 'df' in self.at else 'the normal'} test"
        return f"p-values worked out{test} from {parts}"

    def read(self, line: int, cells: Sequence[Any], numbers: NumberReader) -> dict[str, Any]:
        if self.plain is not None:
            return {"p_value": numbers.p_value(cells[self.plain], line)}
        if self._scale:
            return {"p_value": _from_logarithm(cells[self.at["p_value"]], self._scale, line, numbers)}
        if self._units:
            self._units.check(line, cells)
        evidence: dict[str, Any] = {
            field: inf if field == "df" and _is_infinite(cells[column]) else numbers.number(cells[column], field, line)
            for field, column in self.at.items()
        }
        evidence |= self.side(cells)
        return _t_test(evidence, self._options.of_experiments) if "df" in evidence else evidence

    def side(self, cells: Sequence[Any]) -> dict[str, str]:
        """The `alternative`, if one is given. It holds for later looks, even from a row that has no evidence."""
        given = "" if self._alternative is None else as_text(cells[self._alternative]).lower()
        if "p_value" in self.at or not (side := self._options.alternative if is_missing(given) else given):
            return {}
        if (side := _ALTERNATIVES.get(side, side)) not in (choices := get_args(Alternative)):
            raise Refusal("invalid_field", f"alternative must be {', '.join(choices)}, not {shown(side)}")
        return {"alternative": side}


def _is_infinite(cell: Any) -> bool:
    return as_text(cell).lower() in ("inf", "infinity", "infty", "∞")


def _from_logarithm(cell: Any, scale: LogScale, line: int, numbers: NumberReader) -> float:
    """An infinite logarithm stands for a p-value that underflowed to 0."""
    if _is_infinite(cell if scale.negated else as_text(cell).partition("-")[2]):
        return 0.0
    exponent = numbers.number(cell, "logarithm of the p-value", line) * (-1 if scale.negated else 1)
    if exponent > _ROUNDING:
        raise Refusal("invalid_field", f"{shown(as_text(cell))} cannot be {scale}, as the rest of its column is")
    return float(scale.base ** min(exponent, 0))


def _t_test(evidence: dict[str, Any], of_a_look: bool) -> dict[str, Any]:
    """A record has no degrees of freedom, so it gets the p-value, and keeps its estimate for the effect."""
    from scipy.special import ndtri, stdtr

    df, t, std_error = evidence.pop("df"), evidence.pop("t", None), evidence.pop("std_error", 1)
    if not (df > 0 and std_error > 0):
        what, value = ("df", df) if std_error > 0 else ("std_error", std_error)
        raise Refusal("invalid_field", f"{what} must be above 0, not {value:g}")
    t = evidence["estimate"] / std_error if t is None else t
    if not isfinite(t):
        raise Refusal("invalid_field", "estimate / std_error must be finite")
    if of_a_look and "estimate" not in evidence:  # an earlier look may have fixed a side, so the sign must be kept
        evidence["z"] = copysign(ndtri(max(stdtr(df, -abs(t)), float_info.min)), t)
    alternative = evidence.get("alternative", "two-sided")
    tail = float(stdtr(df, {"two-sided": -abs(t), "greater": -t, "less": t}[alternative]))
    return evidence | {"p_value": 2 * tail if alternative == "two-sided" else tail}
