"""What the shipped variants gained, without the winner's curse. It is advice, and enters no decision.

A shipped estimate is too large, since it was chosen for being large. A posterior mean is not biased by that choice,
or by stopping early, if the prior is right. So the prior is fitted to the goals of all variants, shipped or not:

1. Each effect is turned towards `good`, and measured in standard errors of its full plan. Its estimate x then has
   the variance 1 / progress, and different metrics can be pooled.
2. The prior is a mixture of "no effect" and of narrow normal parts on a grid. EM fits their shares.
3. A sum's interval has two parts: the posterior variances, and the doubt about the prior itself, which comes
   from fitting it again with random weights on the estimates (a Bayesian bootstrap). That understates the doubt
   when there are few estimates, so with n of them the interval is widened by 1 + 2/√n, which was set by simulation.

Estimates that are nearly alike share a bin, so the cost of the fit has a bound however many there are.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

#: With fewer variants than this, no prior is fitted.
FEWEST_VARIANTS = 20
_REFITS, _EM_STEPS = 100, 120
#: The grid's parts are this far apart near 0. Beyond `_NEAR` they spread out, and so do the bins.
_SPACING, _NEAR = 0.5, 6.0
#: The width of a bin near 0, and in the logarithm of progress.
_BIN, _PROGRESS_BIN = 0.1, 0.1
#: An estimate beyond this is fitted as if it were here; its correction is then next to nothing.
_FARTHEST = 200.0
_LEAST_PROGRESS = 0.02
_Z_95 = 1.959964


class Measured(NamedTuple):
    """One variant's goal, in the metric's units."""

    estimate: float
    std_error: float
    progress: float
    #: 1 if up is good, and −1 if down is.
    sign: int


class Sum(NamedTuple):
    """The expected sum of some true effects, and its 95% interval."""

    expected: float
    low: float
    high: float


def expected_sums(goals: Sequence[Measured], sums: Mapping[str, Sequence[int]]) -> dict[str, Sum]:
    """`goals` has those of all variants, and each of `sums` lists positions in it. The same input gives the same."""
    estimate, std_error, progress, sign = np.array(goals, dtype=np.float64).T
    progress = np.maximum(progress, _LEAST_PROGRESS)
    x = np.clip(sign * estimate / std_error / np.sqrt(progress), -_FARTHEST, _FARTHEST)
    unit = sign * std_error * np.sqrt(progress)

    cells = np.rint(_squeezed(x) / _BIN) * 1000 + np.rint(np.log(progress) / _PROGRESS_BIN)
    _, bin_of, counts = np.unique(cells, return_inverse=True, return_counts=True)
    centres, noise = (np.bincount(bin_of, values) / counts for values in (x, 1 / progress))
    corrections, variances = _posteriors(centres, noise, counts.astype(np.float64))

    found, errors = {}, _Z_95 * (1 + 2 / np.sqrt(len(goals)))
    for name, positions in sums.items():
        own = np.asarray(positions)
        scale = np.abs(unit[own]).max() or 1.0  # so that no square overflows
        units, bins = unit[own] / scale, bin_of[own]
        totals = units @ corrections[bins]
        expected = float(estimate[own].sum() + scale * totals[0])
        reach = float(errors * scale * np.sqrt(units**2 @ variances[bins] + np.mean((totals[1:] - totals[0]) ** 2)))
        found[name] = Sum(expected, expected - reach, expected + reach)
    return found


def _squeezed(x: Floats) -> Floats:
    return _NEAR * np.arcsinh(x / _NEAR)


def _posteriors(x: Floats, noise: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """For each bin: the posterior mean less x, under the fitted prior and then each refit; and the variance."""
    low, high = _squeezed(np.array([min(x.min(), 0), max(x.max(), 0)])) / _SPACING
    steps = np.arange(np.floor(low), np.ceil(high) + 1) * _SPACING / _NEAR
    means = np.append(0.0, _NEAR * np.sinh(steps))
    spreads = np.append(0.0, _SPACING * np.cosh(steps)) ** 2

    total, gap = noise[:, None] + spreads, means - x[:, None]
    likelihood = np.exp(-(gap**2) / (2 * total)) / np.sqrt(total)
    weights = np.column_stack([counts, np.random.default_rng(0).gamma(counts[:, None], size=(len(x), _REFITS))])
    weights /= weights.sum(axis=0)
    shares = np.ones((len(means), 1 + _REFITS))
    shares[0] = len(means)
    for _ in range(_EM_STEPS):
        shares *= likelihood.T @ (weights / (likelihood @ shares))
        np.maximum(shares, 1e-30, out=shares)  # smaller ones make the arithmetic slow

    pull = gap * noise[:, None] / total
    density = likelihood @ shares
    corrections: Floats = (likelihood * pull) @ shares / density
    squares = (likelihood * (pull**2 + spreads * noise[:, None] / total)) @ shares[:, 0] / density[:, 0]
    return corrections, np.maximum(squares - corrections[:, 0] ** 2, 0)
