"""Portfolio's learning: the budget flows to the groups that have had effects.

Of the session's n decided hypotheses, s had P < 0.01; n_g and s_g count the same within group g. With
base = (s + 1) / (n + 20), a weight is multiplied by the product over the group layers of

    (s_g + 1) / (n_g · base + 1),

kept within 0.02 and 50. That comes from the past alone, so it cannot break the guarantee.
"""

from collections.abc import Mapping, Sequence
from typing import Any

_SIGNAL = 0.01
_LEAST, _GREATEST = 0.02, 50.0


class Learning:
    __slots__ = ("decided", "signals", "tables")

    def __init__(self, tables: Mapping[int, dict[str, Any]]) -> None:
        #: For each group layer, by its place among the layers: (n_g, s_g) of each group.
        self.tables = list(tables.items())
        self.decided = self.signals = 0

    def factor(self, groups: Sequence[str]) -> float:
        base, factor = (self.signals + 1) / (self.decided + 20), 1.0
        for place, table in self.tables:
            if counts := table.get(groups[place]):
                factor *= (counts[1] + 1) / (counts[0] * base + 1)
        return _LEAST if factor < _LEAST else _GREATEST if factor > _GREATEST else factor

    def count(self, groups: Sequence[str], p_value: float) -> None:
        signal = int(p_value < _SIGNAL)
        self.decided += 1
        self.signals += signal
        for place, table in self.tables:
            decided, signals = table.get(group := groups[place]) or (0, 0)
            table[group] = decided + 1, signals + signal
