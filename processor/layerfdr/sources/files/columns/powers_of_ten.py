"""P-values of which a table gives only the power of ten, beside their logarithms in full."""

from math import e, log10

from layerfdr.sources.files.cells import roughly
from layerfdr.sources.files.column_names import logarithm
from layerfdr.sources.files.columns.evidence_cells import LogScale
from layerfdr.sources.files.columns.lookup import Columns

#: A p-value whose log10 is below this may have become 0.
_UNDERFLOW = -300
#: What a logarithm loses, as a share of itself, when it is printed with three digits.
_PRINTING = 0.005


def finer_scales(columns: Columns, plain: int, logged: int) -> list[LogScale]:
    """The scales on which `logged` gives the p-values of `plain`, with digits that those have lost."""
    rows = [(roughly(cells[plain]), roughly(cells[logged])) for cells in columns.sample]
    pairs = [(p, value) for p, value in rows if p is not None and value is not None]
    if not pairs or not all(_is_a_power_of_ten(p) for p, _ in rows if p is not None):
        return []
    negated = sum(value > 0 for _, value in pairs) >= sum(value < 0 for _, value in pairs)
    named = logarithm(columns.names[logged])
    scales = []
    for base in [named.base] if named and named.base else [10, e, 2]:
        gaps = [_gap(p, value * log10(base) * (-1 if negated else 1)) for p, value in pairs]
        if max(gaps) <= 0.01:
            return []  # they are powers of ten in fact
        if max(gaps) <= 1:
            scales.append(LogScale(base, negated))
    return scales


def _is_a_power_of_ten(p: float) -> bool:
    return p == 0 or (0 < p <= 1 and (log10(p) < _UNDERFLOW or abs(log10(p) - round(log10(p))) < 1e-9))


def _gap(p: float, exponent: float) -> float:
    """How far apart they are, in powers of ten, beyond what rounding for print explains."""
    gap = abs(log10(p) - exponent) if p else exponent - _UNDERFLOW
    return gap - _PRINTING * abs(exponent)
