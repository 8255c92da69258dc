"""The sum S = Σ reward · γ_{age+1} over all past rewards, at a constant cost for each test.

`add` earns a reward at the present clock, `tick` advances the clock, and `offer` is S. The arithmetic depends
on the clock alone, so a dump and a load at any point change no later bit.
"""

from functools import lru_cache
from math import lgamma, log
from typing import Any

import numpy as np
from numpy.typing import NDArray

from layerfdr.stats.sequences import Horizon, Smooth

Floats = NDArray[np.float64]

_BLOCK = 64
_OLDEST_AGE = 1e12
_TOLERANCE = 1e-11


class _Kernel:
    """A smooth γ, arranged for blocks of the clock: exact at ages below two blocks, exponentials beyond.

    j^−s = ∫ x^s · exp(−j·x) d(ln x) / Γ(s), and the trapezoid rule in ln x converges geometrically. The
    rates that it gives are part of the stored format, since a session keeps one number for each.
    """

    def __init__(self, sequence: Smooth) -> None:
        laws = sequence.power_laws()
        s = min(power for power, _ in laws)
        step = 0.3 / s**0.4
        fastest, slowest = log((30 + 2 * s) / _BLOCK), log(_TOLERANCE) / s - log(_OLDEST_AGE)
        log_rates = fastest - step * np.arange(int((fastest - slowest) / step))
        rates = np.exp(log_rates)[:, None]
        weights = sum(w * step * np.exp(power * log_rates - lgamma(power)) for power, w in laws)
        index = np.arange(_BLOCK)
        gamma = np.array([0.0] + [sequence.gamma(j) for j in range(1, 2 * _BLOCK + 1)])
        ages = index - index[:, None] + 1

        self.by_age: list[float] = gamma[1:].tolist()
        #: Row i: what a reward at index i offers through the next block.
        self.next_block: Floats = gamma[ages + _BLOCK]
        #: Row i: what is left of a reward at index i, at each rate, when the block after the next begins.
        self.folded: Floats = np.exp(-rates * (2 * _BLOCK - index)).T.copy()
        #: The share that fades in one block. `expm1` keeps slow rates from rounding to no decay at all.
        self.fading: Floats = -np.expm1(-rates[:, 0] * _BLOCK)
        #: Row r: what a unit at rate r offers through a block.
        self.unfolded: Floats = np.asarray(weights)[:, None] * np.exp(-rates * (index + 1))
        self.nothing: Floats = np.zeros(_BLOCK)


_kernel = lru_cache(maxsize=64)(_Kernel)


class FadingRewards:
    """For a smooth γ. Recent rewards are kept as they are; older ones are folded into decaying sums."""

    __slots__ = ("ahead", "current", "fresh", "index", "kernel", "offer", "old", "previous")

    def __init__(self, sequence: Smooth) -> None:
        self.kernel = _kernel(sequence)
        self.index = 0  # the clock, within its block
        self.fresh = 0.0  # earned at the present clock
        self.current: list[tuple[int, float]] = []  # (index, reward), earlier in this block
        self.previous: list[tuple[int, float]] = []  # the same for the block before
        self.old: Floats | None = None  # all the rest, as a sum for each rate
        self.ahead = self.kernel.nothing  # what `previous` and `old` offer at each index of this block
        self.offer = 0.0

    def add(self, reward: float) -> None:
        self.fresh += reward
        self.offer = self._earlier() + self.fresh * self.kernel.by_age[0]

    def tick(self) -> None:
        if self.fresh:
            self.current.append((self.index, self.fresh))
            self.fresh = 0.0
        self.index += 1
        if self.index == _BLOCK:
            self._next_block()
        self.offer = self._earlier()

    def _earlier(self) -> float:
        """What all but `fresh` offer. `current` has no array, so that a young session takes little memory."""
        now, by_age = self.index, self.kernel.by_age
        total: float = self.ahead.item(now)
        for index, reward in self.current:
            total += reward * by_age[now - index]
        return total

    def _next_block(self) -> None:
        if self.old is not None:
            self.old = self.old - self.old * self.kernel.fading
        if self.previous:
            folded = _weighted_rows(self.kernel.folded, self.previous)
            self.old = folded if self.old is None else self.old + folded
        self.previous, self.current, self.index = self.current, [], 0
        self._look_ahead()

    def _look_ahead(self) -> None:
        self.ahead = self.kernel.nothing
        if self.old is not None:
            self.ahead = (self.kernel.unfolded * self.old[:, None]).sum(axis=0)
        if self.previous:
            self.ahead = self.ahead + _weighted_rows(self.kernel.next_block, self.previous)

    def dump(self) -> list[Any]:
        old = None if self.old is None else self.old.tolist()
        return [self.index, self.fresh, self.current, self.previous, old]

    def load(self, state: list[Any]) -> None:
        self.index, self.fresh, self.current, self.previous, old = state
        self.old = None if old is None else np.array(old)
        self._look_ahead()
        self.add(0.0)


def _weighted_rows(matrix: Floats, rewards: list[tuple[int, float]]) -> Floats:
    """Σ reward · row. Not a matrix product: BLAS may add in another order from call to call."""
    indexes, weights = zip(*rewards, strict=True)
    total: Floats = (matrix.take(indexes, axis=0) * np.array(weights)[:, None]).sum(axis=0)
    return total


class WindowedRewards:
    """For a horizon of N: a reward offers 1/N of itself for N ticks, then nothing."""

    __slots__ = ("clock", "earned", "expired", "n", "offer", "totals")

    def __init__(self, sequence: Horizon) -> None:
        self.n = sequence.n
        self.clock = 0
        self.earned = self.expired = self.offer = 0.0
        #: All that had been earned by each clock that saw a reward. A step cannot be summarised as a smooth
        #: γ can, so this grows with the discoveries, and is stored as the discovered groups are.
        self.totals: dict[str, float] = {}

    def add(self, reward: float) -> None:
        self.earned = self.totals[str(self.clock)] = self.earned + reward
        self._settle()

    def tick(self) -> None:
        self.clock += 1
        if self.clock >= self.n:
            if (total := self.totals.get(str(self.clock - self.n))) is not None:
                self.expired = total
            self._settle()

    def _settle(self) -> None:
        self.offer = (self.earned - self.expired) / self.n

    def dump(self) -> list[Any]:
        return [self.clock, self.earned, self.expired]

    def load(self, state: list[Any]) -> None:
        self.clock, self.earned, self.expired = state
        self._settle()
