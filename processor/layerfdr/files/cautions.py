"""Signs in a file that the guarantee will not hold, or that its groups are not those that were meant."""

import unicodedata
from collections.abc import Iterator, Sequence

from layerfdr.decision import Decision
from layerfdr.errors import shown

_ENOUGH = 8  # 8 different values fall in either order by chance once in 20,000 times
#: So many groups are compared at most, which bounds the memory.
_SPELLINGS = 20_000


class Spellings:
    """Finds groups that differ only in case, in padding, in a last full stop, or in how their letters are encoded."""

    def __init__(self) -> None:
        self._seen: set[tuple[str, str]] = set()
        self._firsts: dict[tuple[str, str], str] = {}
        self._twins: dict[str, tuple[str, str]] = {}

    def add(self, decision: Decision) -> None:
        for layer, part in decision.layers.items():
            if (group := part.group) and (layer, group) not in self._seen and len(self._seen) < _SPELLINGS:
                self._seen.add((layer, group))
                plain = unicodedata.normalize("NFKC", group).casefold().strip().rstrip(".")
                if (first := self._firsts.setdefault((layer, plain), group)) != group:
                    self._twins.setdefault(layer, (first, group))

    def warnings(self) -> Iterator[str]:
        for layer, (first, second) in self._twins.items():
            yield (
                f"in layer {shown(layer)}, {shown(first)} and {shown(second)} look alike, but count as two groups. "
                "If they are one, spell and encode it one way."
            )


class Cautions:
    __slots__ = ("count", "falls", "greatest", "last", "rises", "zeros")

    def __init__(self) -> None:
        self.count = self.zeros = self.rises = self.falls = 0
        self.greatest = self.last = 0.0

    def add(self, p_value: float) -> None:
        if self.count:
            self.rises += p_value > self.last
            self.falls += p_value < self.last
        self.count += 1
        self.zeros += p_value == 0
        self.last = p_value
        if p_value > self.greatest:
            self.greatest = p_value

    def add_together(self, p_values: Sequence[float]) -> None:
        """The least of them stands for their place in the order."""
        least, *others = sorted(p_values)
        self.add(least)
        self.count += len(others)
        self.zeros += others.count(0)
        self.greatest = max(self.greatest, *p_values)

    def warnings(self) -> Iterator[str]:
        if self.rises + self.falls >= _ENOUGH - 1 and not (self.rises and self.falls):
            yield (
                "the rows are sorted by p-value, which voids the guarantee. Give them in the order in which "
                "the tests were run, or name that order with --order-by."
            )
        if self.count >= _ENOUGH and self.greatest <= 0.05:
            yield (
                f"all {self.count:,} results are significant (p ≤ 0.05). If the others were filtered out, that "
                "voids the guarantee: include every test that was run."
            )
        if self.zeros >= max(3, self.count / 100):
            yield (
                f"{self.zeros:,} of {self.count:,} p-values are exactly 0. If they were rounded on export, that "
                "voids the guarantee, since 0 passes any level: export them in full, or give z."
            )
