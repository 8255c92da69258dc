"""The sequences γ_1, γ_2, … that share a budget out over tests. Each sums to at most 1."""

from dataclasses import dataclass
from math import exp, log, pi, pow, sqrt
from typing import Self

_JM_SCALE = 0.07720838
_EULER = 0.5772156649015329


@dataclass(frozen=True)
class JavanmardMontanari:
    """γ_j = 0.07720838 · ln(max(j, 2)) / (j · exp(√ln j))."""

    def gamma(self, j: int) -> float:
        if j == 1:
            return _JM_SCALE * log(2)
        u = log(j)
        return _JM_SCALE * u / (j * exp(sqrt(u)))

    def power_laws(self) -> list[tuple[float, float]]:
        """Pairs (s, w) with γ_j = Σ w · j^−s, for j > 1.

        exp(−√u) is the Laplace transform of the Lévy density h, so u · exp(−√u) is that of h′. With u = ln j
        that makes γ_j an integral of h′(x) · j^−(1+x), taken here by the trapezoid rule in ln x.
        """
        step = 0.125
        laws = []
        for k in range(-48, 24):
            x = exp(k * step)
            levy = exp(-0.25 / x) / (2 * sqrt(pi * x**3))
            laws.append((1 + x, _JM_SCALE * step * levy * (0.25 / x - 1.5)))
        return laws


@dataclass(frozen=True, slots=True)
class Power:
    """γ_j = j^−s / zeta(s)."""

    s: float
    #: 1 / zeta(s).
    scale: float

    @classmethod
    def of(cls, s: float) -> Self:
        """zeta(s) is found by Euler–Maclaurin summation."""
        n = 200
        tail = n ** (1 - s) / (s - 1) + n**-s / 2 + s * n ** (-s - 1) / 12
        tail -= s * (s + 1) * (s + 2) * n ** (-s - 3) / 720
        return cls(s, 1 / sum((j**-s for j in range(n - 1, 0, -1)), tail))

    def gamma(self, j: int) -> float:
        return pow(j, -self.s) * self.scale

    def power_laws(self) -> list[tuple[float, float]]:
        """Pairs (s, w) with γ_j = Σ w · j^−s."""
        return [(self.s, self.scale)]


@dataclass(frozen=True)
class Horizon:
    """γ_j = 1/N for j ≤ N, then 0."""

    n: int

    def gamma(self, j: int) -> float:
        return 1 / self.n if j <= self.n else 0.0


Smooth = JavanmardMontanari | Power
Sequence = Smooth | Horizon


def harmonic(n: int) -> float:
    """1 + 1/2 + … + 1/n, in constant time."""
    if n < 64:
        return sum(1 / j for j in range(n, 0, -1))
    x = 1 / (n * n)
    return log(n) + _EULER + 0.5 / n - x * (1 / 12 - x * (1 / 120 - x / 252))
