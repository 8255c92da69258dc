"""Signs in a session's p-values that the guarantee will not hold."""

from collections.abc import Iterator

_ENOUGH = 8  # 8 different values fall in either order by chance once in 20,000 times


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
