"""Where the points and intervals of a forest plot go. All of an experiment's effects share one scale, which holds 0."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

#: In percent of the plot's width, so that points at the ends are not cut.
_MARGIN = 4


class Scale(NamedTuple):
    low: float
    high: float

    def x(self, value: float) -> str:
        half_width = self.high / 2 - self.low / 2  # halved, since the difference of two huge effects may overflow
        share = (value / 2 - self.low / 2) / half_width if half_width else 0.5
        return f"{_MARGIN + (100 - 2 * _MARGIN) * share:.1f}%"


def scale_of(results: Iterable[Mapping[str, Any]]) -> Scale | None:
    values = [value for result in results for value in (result["effect"] or {}).values() if value is not None]
    return Scale(min(0, *values), max(0, *values)) if values else None
