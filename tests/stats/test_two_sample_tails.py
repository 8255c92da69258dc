"""Where the arms do not differ, how often their p-values are small: exactly for counts, and simulated for spend."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from layerfdr.stats.two_sample import Mean, Rate, change, difference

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
