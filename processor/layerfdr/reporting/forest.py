"""Where the points and intervals of a forest plot go. Each metric has its own scale, with no effect in the middle."""

from collections.abc import Iterable
from math import isfinite
from typing import NamedTuple

#: In percent of the plot's width, so that points at the ends are not cut.
_MARGIN = 4


class Scale(NamedTuple):
    reach: float

    def x(self, value: float) -> str:
        share = max(-1.0, min(1.0, value / self.reach)) if self.reach else 0.0
        return f"{50 + (50 - _MARGIN) * share:.1f}%"


def scale_of(values: Iterable[float | None]) -> Scale:
    return Scale(max((abs(value) for value in values if value is not None and isfinite(value)), default=0.0))
