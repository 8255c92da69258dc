"""Signs in a set of p-values that the guarantee will not hold, for files and for the library alike."""

import sys
import warnings
from collections.abc import Iterator, Sequence

from layerfdr.stats.diagnostics.order import GroupsAt, Order

#: Results look filtered if there are this many, and none is above this.
_CUTS = ((8, 0.05), (9, 0.1), (15, 0.25), (100, 0.5))
_MOST_DECIMALS = 6
#: Beside p-values this small, a 0 is one that was too small to hold.
_UNDERFLOW = 1e-100
_SAMPLE = 200


class Values:
    """Finds p-values that were filtered or rounded. Those that were worked out here have not been rounded."""

    def __init__(self, are_computed: bool = False) -> None:
        self._are_computed = are_computed
        self._count = self._zeros = 0
        self._least, self._greatest = 1.0, 0.0
        self._between: list[float] = []

    def extend(self, p_values: Sequence[float]) -> None:
        self._count += len(p_values)
        self._zeros += p_values.count(0)
        self._least = min(self._least, min(filter(None, p_values), default=1.0))
        self._greatest = max(self._greatest, max(p_values, default=0.0))
        if len(self._between) < _SAMPLE:
            self._between += [p for p in p_values[: 10 * _SAMPLE] if 0 < p < 1]

    def warnings(self) -> Iterator[str]:
        count, zeros = self._count, 0 if self._are_computed else self._zeros
        if cut := next((cut for least, cut in _CUTS if count >= least and self._greatest <= cut), None):
            yield (
                f"all {count:,} results {'are significant (p ≤ 0.05)' if cut == 0.05 else f'have p ≤ {cut}'}. If the "
                "others were filtered out, that voids the guarantee: include every test that was run."
            )
        if zeros and (decimals := self._decimals()):
            yield (
                f"the p-values look rounded to {decimals} decimals, and {zeros:,} of {count:,} read as exactly 0. A 0 "
                f"passes any level, yet may stand for {0.5 / 10**decimals:.{decimals + 1}f}, which voids the "
                "guarantee: export them in full, or give z."
            )
        elif zeros >= (max(3, count / 100) if self._between else 1) and self._least > _UNDERFLOW:
            yield (
                f"{zeros:,} of {count:,} p-values are exactly 0. If they were rounded on export, that "
                "voids the guarantee, since 0 passes any level: export them in full, or give z."
            )

    def _decimals(self) -> int | None:
        """The fewest that nearly all have. The margin is for those that went through single precision."""
        sample = self._between[:_SAMPLE]
        for decimals in range(2, _MOST_DECIMALS + 1) if sample and self._least > _UNDERFLOW else ():
            if sum(abs(round(p, decimals) - p) < 6e-8 * p for p in sample) >= 0.9 * len(sample):
                return decimals
        return None


def warn(message: str) -> None:
    """Through `warnings`, pointing at the first caller outside the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "layerfdr":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def warn_of_values(p_values: Sequence[float]) -> None:
    values = Values()
    values.extend(p_values)
    for message in values.warnings():
        warn(message)


def warn_of_order(p_values: Sequence[float], groups_at: GroupsAt) -> None:
    order = Order()
    order.extend(p_values, groups_at)
    if how := order.sorting():
        warn(
            f"the results look sorted {how}, which voids the guarantee. Give them in the order in which the tests "
            "were planned or run, or shuffle them with a seed that was fixed beforehand."
        )
