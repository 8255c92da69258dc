"""Whether the order of a stream depends on its evidence, as it does in a table that a tool has ranked.

A sign counts only if it is both strong and very unlikely by chance, since honest streams drift, and their
neighbouring results are alike. Time and memory are bounded: only the start, an even spread and the best are kept.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from math import comb, exp, hypot, lgamma, sqrt
from operator import gt, lt, mul
from typing import NamedTuple

from layerfdr.errors import shown

#: From a result's index among those being added to its groups, by the name of their layer or column.
GroupsAt = Callable[[int], Mapping[str, Hashable]]
_Kept = list[tuple[float, dict[str, int]]]

_KEPT, _BEST = 600, 100
_ENOUGH = 8  # 8 different values fall in either order by chance once in 20,000 times
_CHANCE = 2e-5
#: Rank correlations, as shares of the greatest that the ties allow.
_STRONG, _STRONG_IN_GROUPS, _STRONG_IN_ONE_GROUP = 0.35, 0.5, 0.85
#: Groups that go through one list of metrics all have low p-values at both ends, if those metrics are sensitive.
_ARCHED_IN_GROUPS = 0.7


class Order:
    def __init__(self) -> None:
        self.count = 0
        self._start: _Kept = []
        self._spread: _Kept = []
        self._stride = 1
        #: Each one's p-value, a random number that breaks ties without favouring the first, and its index.
        self._best: list[tuple[float, int, int]] = []

    def extend(self, p_values: Sequence[float], groups_at: GroupsAt) -> None:
        def kept(indexes: range) -> _Kept:
            return [(p_values[n], {name: hash(group) for name, group in groups_at(n).items()}) for n in indexes]

        before, self.count = self.count, self.count + len(p_values)
        self._start += kept(range(min(len(p_values), _KEPT - before)))
        while self.count > _KEPT * self._stride:
            self._spread, self._stride = self._spread[::2], 2 * self._stride
        self._spread += kept(range(-before % self._stride, len(p_values), self._stride))
        for at in range(0, len(p_values), _KEPT):
            limit = self._best[-1][0] if len(self._best) == _BEST else 1.0
            part = enumerate(p_values[at : at + _KEPT], before + at)
            if better := [(p, n * 0x9E3779B1 % 2**32, n) for n, p in part if p <= limit and p < 1]:
                self._best = sorted(self._best + better)[:_BEST]

    def sorting(self) -> str | None:
        """How the results look sorted, in words that follow "sorted"; None if they do not."""
        if self.count < _ENOUGH:
            return None
        spread = [p for p, _ in self._spread]
        rises, falls = _steps(spread)
        if rises + falls >= _ENOUGH - 1 and not (rises and falls):
            return "by p-value"
        if _shape(spread).is_trend(_STRONG, _CHANCE) or self._best_stand_first(spread):
            return "by their evidence, or by something that goes with it"
        if name := self.sorted_within():
            return f"by their evidence within each {shown(name)}"
        if any(_mostly_one_way([p for p, _ in kept]) for kept in self._samples()):
            return "by their evidence, in blocks"
        return None

    def sorted_within(self) -> str | None:
        """The first grouping whose groups are sorted."""
        for kept in self._samples():
            groupings: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
            for p, groups in kept:
                for name, group in groups.items():
                    groupings[name][group].append(p)
            for name, grouping in groupings.items():
                if _are_sorted([group for group in grouping.values() if min(group) < max(group)]):
                    return name
        return None

    def _samples(self) -> Iterator[_Kept]:
        """The start shows small groups, and the spread shows large ones."""
        yield self._start
        if self._stride > 1:
            yield self._spread

    def _best_stand_first(self, spread: list[float]) -> bool:
        """A few hits that were moved to the top make no trend. Unlike an honest cluster, they start at once."""
        first = sorted(p for p, _ in self._start[:5])[3]
        beaten_by = sum(p < first for p in spread) / len(spread)
        for size in (5, 10, 20, 50, _BEST):
            if size <= len(self._best):
                most = size - size // 5
                share = (sorted(index for *_, index in self._best[:size])[most - 1] + 1) / self.count
                if share <= 0.25 and beaten_by <= 2 * share and comb(size, most) * share**most < _CHANCE / 20:
                    return True
        return False


class _Shape(NamedTuple):
    #: The correlation of the ranks with their indexes; and with their nearness to the middle, since sorting by a
    #: signed effect puts the best at both ends. No sort puts them in the middle.
    slope: float
    arch: float
    #: What sorting them in each way would give.
    greatest: float
    greatest_arch: float
    #: How many independent values they are worth.
    size: float

    def is_trend(self, strong: float, chance: float) -> bool:
        arch = max(self.arch, 0)
        unexplained = max(1 - self.slope**2 - arch**2, 0)
        return (
            self.size >= _ENOUGH
            and unexplained ** ((self.size - 3) / 2) < chance
            and hypot(self.slope / self.greatest, arch / self.greatest_arch) >= strong
        )


def _shape(p_values: list[float]) -> _Shape:
    n, ordered = len(p_values), sorted(p_values)
    ranks = _unit([bisect_left(ordered, p) + bisect_right(ordered, p) - n for p in p_values])
    line = _unit([2 * at - n + 1 for at in range(n)])
    bow = _unit([n * n - 1 - 3 * (2 * at - n + 1) ** 2 for at in range(n)])
    slope, arch, size = _dot(ranks, line), _dot(ranks, bow), float(n)
    if n > 20:
        rest = _unit([rank - slope * x - arch * y for rank, x, y in zip(ranks, line, bow, strict=True)])
        likeness = max(_dot(rest, rest[1:]), 0)
        size = max(n * (1 - likeness) / (1 + likeness), 20, n / 20)
    ranks.sort()
    return _Shape(slope, arch, _dot(ranks, line), _dot(ranks, sorted(bow)), size)


def _unit(values: Sequence[float]) -> list[float]:
    length = sqrt(_dot(values, values)) or 1.0
    return [value / length for value in values]


def _dot(one: Sequence[float], other: Sequence[float]) -> float:
    return float(sum(map(mul, one, other)))


def _steps(p_values: list[float]) -> tuple[int, int]:
    return sum(map(lt, p_values, p_values[1:])), sum(map(gt, p_values, p_values[1:]))


def _are_sorted(groups: list[list[float]]) -> bool:
    rises, falls = zip((0, 0), *map(_steps, groups), strict=True)
    if not (any(rises) and any(falls)):
        return exp(-sum(lgamma(up + down + 2) for up, down in zip(rises, falls, strict=True))) < 1.5 * _CHANCE
    shapes = [_shape(group) for group in groups]
    varied = (shape for shape in shapes if shape.greatest > _STRONG_IN_ONE_GROUP)  # among ties, any cluster is a trend
    if any(shape.is_trend(_STRONG_IN_ONE_GROUP, _CHANCE / 10 / len(groups)) for shape in varied):
        return True
    # By chance, each correlation has a variance of 1 / (size - 1).
    weights = [shape.size - 1 for shape in shapes]
    slope, arch, greatest, greatest_arch, _ = (_dot(weights, each) for each in zip(*shapes, strict=True))
    unlikely = 4.5 * sqrt(sum(weights))
    is_sloped = abs(slope) >= max(_STRONG_IN_GROUPS * greatest, unlikely)
    return is_sloped or arch >= max(_ARCHED_IN_GROUPS * greatest_arch, unlikely)


def _mostly_one_way(p_values: list[float]) -> bool:
    """Sorted blocks, whose groups no column names. Fewer than four to a block could be any fixed list of metrics."""
    rises, falls = _steps(p_values)
    lead = abs(rises - falls)
    return lead >= 0.49 * (rises + falls) and lead >= 4.8 * sqrt((rises + falls + 2) / 3)
