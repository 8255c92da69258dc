"""Where the arms do not differ, how often their p-values are small: exactly for counts, and simulated for spend."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from layerfdr.stats.two_sample import Adjusted, Mean, Rate, Ratio, change, difference

LEVELS = np.array([1e-2, 1e-3, 1e-4, 1e-5])
#: These tests rest on the normal tail, so they may be a little above a level.
SLACK = 1.1
#: Arms that are only just even enough for one test leave some skew, which shows on one side.
SLACK_OF_A_SIDE = 1.35


def as_mean(users, conversions):
    return Mean(users, conversions / users, conversions * (users - conversions) / (users * (users - 1)))


def likely_counts(users, rate):
    counts = np.arange(stats.binom.ppf(1e-9, users, rate), stats.binom.isf(1e-9, users, rate) + 1, dtype=int)
    return list(zip(counts.tolist(), stats.binom.pmf(counts, users, rate), strict=True))


@pytest.mark.parametrize("arm", [Rate, as_mean])
@pytest.mark.parametrize(
    ("sizes", "rate"),
    [((19_800, 200), 0.01), ((19_000, 1000), 0.012), ((9000, 1000), 0.03), ((2000, 1000), 0.02), ((1200, 1000), 0.02)],
)
def test_counts_hold_their_level_on_both_sides_together_and_on_each(arm, sizes, rate):
    outcomes = []
    for (hits, chance), (other_hits, other_chance) in product(*(likely_counts(users, rate) for users in sizes)):
        arms = arm(sizes[0], hits), arm(sizes[1], other_hits)
        if chance * other_chance > 1e-13 and (found := difference(*arms)):
            estimate, std_error = change(*arms, relative=True)
            outcomes.append((chance * other_chance, found.p_value, estimate / std_error))
    chances, p_values, z = np.array(outcomes).T
    assert chances.sum() > 1 - 1e-7
    side = SLACK if sizes[0] > 1.2 * sizes[1] else SLACK_OF_A_SIDE
    for tail, slack in ((p_values, SLACK), (special.ndtr(z), side), (special.ndtr(-z), side)):
        assert max(chances @ (tail[:, None] <= LEVELS) / LEVELS) < slack


def spend(random, users, arms):
    """One user in twenty buys, for a log-normal amount. Sums are drawn buyer by buyer, and only for buyers."""
    buyers = random.binomial(users, 0.05, arms)
    amounts, owners = random.lognormal(3, 1, buyers.sum()), np.repeat(np.arange(arms), buyers)
    mean = np.bincount(owners, amounts, arms) / users
    return mean, (np.bincount(owners, amounts**2, arms) - users * mean**2) / (users - 1)


@pytest.mark.parametrize("sizes", [(19_800, 200), (9500, 500), (4500, 500), (4000, 1000)])
@pytest.mark.slow
def test_skewed_spend_holds_its_level_where_welchs_test_alone_does_not(sizes):
    """200 controls each meet 20,000 treatments. No p-value is below Welch's, so only its small ones are worked out."""
    random = np.random.default_rng(sizes)
    (means, variances), (others, other_variances) = spend(random, sizes[0], 200), spend(random, sizes[1], 20_000)
    z = (others - means[:, None]) / np.sqrt(variances[:, None] / sizes[0] + other_variances / sizes[1])
    levels, found = LEVELS[1:], []
    suspects = np.argwhere(abs(z) > -special.ndtri(levels[0] / 2))
    kept = random.permutation(suspects)[:40_000]
    for one, other in kept:
        arms = Mean(sizes[0], means[one], variances[one]), Mean(sizes[1], others[other], other_variances[other])
        found.append(difference(*arms).p_value)
    rates = (np.array(found)[:, None] <= levels).mean(axis=0) * len(suspects) / z.size
    assert max(rates / levels) < SLACK
    assert np.mean(2 * special.ndtr(-abs(z)) <= levels[-1]) > SLACK * levels[-1]


def two_totals(kind, random, users, arms):
    """Most users do nothing. For a ratio, a few see thousands of items, and each clicks at a rate of their own."""
    owners = np.repeat(np.arange(arms), random.binomial(users, 0.08, arms))
    if kind is Ratio:
        second = np.ceil(random.lognormal(1, 1.5, len(owners)))
        first = random.binomial(second.astype(int), random.beta(1, 9, len(owners)))
    else:
        wealth = random.lognormal(3, 1, len(owners))
        first, second = wealth * (random.random((2, len(owners))) < 0.7) * random.uniform(0.5, 1.5, (2, len(owners)))
    x, y, xx, yy, xy = (
        np.bincount(owners, each, arms) / users for each in (first, second, first**2, second**2, first * second)
    )
    unbiased = users / (users - 1)
    return np.array([x, (xx - x * x) * unbiased, y, (yy - y * y) * unbiased, (xy - x * y) * unbiased]).T


@pytest.mark.parametrize("kind", [Ratio, Adjusted])
@pytest.mark.parametrize("sizes", [(1000, 1000), (1200, 1000), (4500, 500), (19_800, 200)])
@pytest.mark.slow
def test_skewed_ratios_and_cuped_hold_their_level_on_each_side(kind, sizes):
    """300 controls each meet 5,000 treatments. No p-value is below the plain test's, so its small ones are tried."""
    random = np.random.default_rng(sizes)
    one, other = two_totals(kind, random, sizes[0], 300), two_totals(kind, random, sizes[1], 5000)
    arms = one.T[:, :, None], other.T[:, None, :]
    if kind is Adjusted:
        both = (sizes[0] - 1) * arms[0] + (sizes[1] - 1) * arms[1]
        gap, weight = arms[1] - arms[0], np.prod(sizes) / sum(sizes)
        slope = (both[4] + weight * gap[0] * gap[2]) / (both[3] + weight * gap[2] ** 2)
    values, variance = [], 0
    for users, (x, of_x, y, of_y, covariance) in zip(sizes, arms, strict=True):
        slope, scale = (x / y, y) if kind is Ratio else (slope, 1)
        values.append(slope if kind is Ratio else x - slope * y)
        variance = variance + (of_x - 2 * slope * covariance + slope**2 * of_y) / scale**2 / users
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (values[1] - values[0]) / np.sqrt(variance)
    levels = LEVELS[1:]
    suspects = np.argwhere(abs(z) > -special.ndtri(levels[0]))
    found = np.array(
        [
            np.divide(*change(kind(sizes[0], *one[a].tolist()), kind(sizes[1], *other[b].tolist()), relative=True))
            for a, b in random.permutation(suspects)[:6000]
        ]
    )
    for side in (found, -found):
        rates = (special.ndtr(side)[:, None] <= levels).mean(axis=0) * len(suspects) / z.size
        assert max(rates / levels) < SLACK
    if kind is Ratio:
        assert np.mean(abs(z) > -special.ndtri(levels[-1] / 2)) > 3 * levels[-1], "the delta method alone is too eager"
