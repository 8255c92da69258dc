"""The p-values that come from GrowthBook's lifts, held against exact chances and against GrowthBook's own."""

import csv
import io
from contextlib import suppress
from math import inf, isfinite, nan
from operator import truediv
from random import Random

import numpy as np
import pytest
from gbstats.frequentist.tests import FrequentistConfig, SequentialConfig, SequentialTwoSidedTTest, TwoSidedTTest
from gbstats.models.statistics import (
    ProportionStatistic,
    RatioStatistic,
    RegressionAdjustedStatistic,
    SampleMeanStatistic,
)
from scipy.stats import binom, norm

from layerfdr.errors import Refusal
from layerfdr.sources.growthbook.lifts import Lift, Summary, half_width_of, without_arms
from tests.support import json_lines
from tests.support.cli import run

ABSOLUTE = FrequentistConfig(difference_type="absolute")


def lift_of(test, **more):
    result = test.compute_result()
    arms = (Summary(arm.n, arm.unadjusted_mean, arm.stddev) for arm in (test.stat_a, test.stat_b))
    return Lift(result.expected, result.p_value, half_width_of(*result.ci), *arms, **more)


def rates(users, conversions):
    return [ProportionStatistic(n=n, sum=sum) for n, sum in zip(users, conversions, strict=True)]


def every_table(users, rate):
    """All outcomes of an A/A test but the very rarest: their chances, and GrowthBook's figures for them."""
    counts = [np.arange(max(1, binom.ppf(1e-9, n, rate)), binom.isf(1e-9, n, rate) + 1) for n in users]
    first, second = (each.ravel() for each in np.meshgrid(*counts))
    chance = binom.pmf(first, users[0], rate) * binom.pmf(second, users[1], rate)
    a, b = first / users[0], second / users[1]
    error = np.sqrt(b * (1 - b) / users[1] + a * (1 - a) / users[0] * (b / a) ** 2) / a
    z = (b / a - 1) / error
    plain_z = (b - a) / np.sqrt(b * (1 - b) / users[1] + a * (1 - a) / users[0])
    matter = (chance > 1e-12) & (np.maximum(abs(z), abs(plain_z)) > 2.9)
    rows = np.column_stack([b / a - 1, 2 * norm.sf(abs(z)), 1.96 * error, a, b])[matter].tolist()
    return chance[matter], [
        Lift(*own, *(Summary(n, mean, (mean * (1 - mean)) ** 0.5) for n, mean in zip(users, (a, b), strict=True)))
        for *own, a, b in rows
    ]


@pytest.mark.parametrize(
    ("users", "rate"),
    [
        ((1000, 1000), 0.01),
        ((5000, 5000), 0.01),
        ((15000, 15000), 0.01),
        ((2400, 2000), 0.01),
        ((5000, 6000), 0.01),
        ((500, 4500), 0.01),
        ((4500, 500), 0.01),
        ((3000, 27000), 0.01),
        ((27000, 3000), 0.01),
        ((60, 60), 0.4),
    ],
)
def test_the_exact_chance_of_a_small_p_value_is_at_most_that_value_down_to_1e_5(users, rate):
    chance, lifts = every_table(users, rate)
    own = np.array([lift.p_value for lift in lifts])
    if users[1] <= users[0]:
        assert chance[own < 1e-5].sum() > 5e-5, "GrowthBook's own p-values fail this"
    corrected = np.array([lift.test(always_valid=False).p_value for lift in lifts])
    of_looks = 2 * norm.sf([abs(truediv(*lift.estimate(relative=True, margin=0))) for lift in lifts])
    rough = np.array([without_arms(lift.lift, lift.p_value, lift.half_width) for lift in lifts])
    rises = np.array([lift.lift > 0 for lift in lifts])
    for level in (1e-3, 1e-4, 1e-5):
        for side in (rises, ~rises):  # a goal is one-sided
            assert chance[side & (corrected < level)].sum() < level / 2
            assert chance[side & (of_looks < level)].sum() < level / 2
        if users[0] == users[1]:
            assert chance[rough < level].sum() < level


def mean_of(values):
    return SampleMeanStatistic(n=len(values), sum=values.sum(), sum_squares=values @ values)


def with_cuped(random, shift):
    before = random.gamma(2, 1, 4000)
    after = before + random.gamma(1, 0.5, 4000) + shift
    figures = {"post_statistic": mean_of(after), "pre_statistic": mean_of(before)}
    return RegressionAdjustedStatistic(n=4000, **figures, post_pre_sum_of_products=after @ before, theta=1.0)


def as_a_ratio(random, shift):
    visits = 1.0 + random.poisson(3, 4000)
    spent = visits * (random.gamma(2, 0.25, 4000) + shift)
    figures = {"m_statistic": mean_of(spent), "d_statistic": mean_of(visits)}
    return RatioStatistic(n=4000, **figures, m_d_sum_of_products=spent @ visits)


def below_0(random, shift):
    return mean_of(random.normal(shift - 1, 0.5, 4000))


@pytest.mark.parametrize("arm", [with_cuped, as_a_ratio, below_0])
@pytest.mark.parametrize("shift", [-0.04, 0.04])
def test_it_is_growthbooks_own_test_of_the_difference_with_its_variance_reduction(arm, shift):
    random = np.random.default_rng(1)
    arms = arm(random, 0), arm(random, shift)
    expected = TwoSidedTTest(*arms, ABSOLUTE).compute_result().p_value
    found = lift_of(TwoSidedTTest(*arms)).test(always_valid=False).p_value
    assert 1e-9 < expected < 0.05
    assert norm.isf(found / 2) == pytest.approx(norm.isf(expected / 2), rel=0.01)


@pytest.mark.parametrize("factor", [0.7, 2])
def test_a_standard_error_that_the_arms_do_not_show_is_kept(factor):
    """Stratification lowers it. A quantile over a part of the users raises it."""
    control, treatment = Summary(10**6, 1, 2), Summary(10**6, 1.006, 2)
    z = 0.006 / (factor * 2 * (2 / 10**6) ** 0.5)
    found = Lift(0.006, 2 * norm.sf(z), 1.96 * 0.006 / z, control, treatment).test(always_valid=False)
    assert norm.isf(found.p_value / 2) == pytest.approx(z, rel=0.01)


@pytest.mark.parametrize("kind", [SequentialTwoSidedTTest, TwoSidedTTest])
@pytest.mark.parametrize("conversions", [20_100, 20_900])
def test_either_kind_of_p_value_comes_from_either_kind_of_growthbooks(kind, conversions):
    arms = rates((200_000, 200_000), (20_000, conversions))
    lift = lift_of(kind(*arms), confirmed_sequential=True)
    assert lift.looks_sequential == (kind is SequentialTwoSidedTTest)
    ordinary = TwoSidedTTest(*arms, ABSOLUTE).compute_result().p_value
    assert lift.test(always_valid=False).p_value == pytest.approx(ordinary, rel=0.05)
    sequential = SequentialTwoSidedTTest(*arms, SequentialConfig(difference_type="absolute")).compute_result().p_value
    assert lift.test(always_valid=True).p_value == pytest.approx(sequential, rel=0.05)
    assert lift_of(kind(*arms)).test(always_valid=False).p_value > 0.99 * ordinary


def test_any_numbers_give_a_p_value_or_a_refusal():
    random, tested = Random(22), 0
    sizes = [0.0, 5e-324, 1e-200, 1e-9, 0.1, 0.5, 1.0, 3.0, 1e9, 1e200, 1e308, inf, nan]

    def number():
        return random.choice(sizes if random.random() < 0.4 else sizes[3:9]) * random.choice([1, 1, 1, -1])

    for _ in range(20_000):
        arms = [Summary(random.choice([0, 2, 1000, 1e15, 1e300]), number(), abs(number())) for _ in range(2)]
        own = number(), random.choice([0, 1e-300, 1e-5, 0.3, 1]), half_width_of(number(), number())
        if isfinite(own[0]):
            assert own[1] <= without_arms(*own) <= 1
        lift = Lift(*own, *arms, confirmed_sequential=random.random() < 0.5)
        if lift.is_usable:
            with suppress(Refusal):
                found, estimate = lift.test(random.random() < 0.5), lift.estimate(relative=True, margin=0.02)
                assert found is None or 0 < found.p_value <= 1
                assert estimate is None or 0 < estimate.std_error < inf
                tested += 1
    assert tested > 2000


def decided_export(test, *flags, without=()):
    """The p-value that `decide` takes from GrowthBook's CSV of one comparison, and what it says."""
    result, text = test.compute_result(), io.StringIO()
    rows = [
        {"metric": "Buy", "variation": name, "users": arm.n, "perUserValue": arm.mean, "perUserValueStdDev": arm.stddev}
        for name, arm in (("a", test.stat_a), ("b", test.stat_b))
    ]
    rows[1] |= {"percentChange": result.expected, "percentChangePValue": result.p_value}
    rows[1] |= {"percentChangeCILower": result.ci[0], "percentChangeCIUpper": result.ci[1]}
    writer = csv.DictWriter(text, [name for name in rows[1] if name not in without], extrasaction="ignore")
    writer.writeheader()
    writer.writerows(rows)
    ran = run("decide", "-", "--arm-column", "variation", *flags, input=text.getvalue())
    (decision,) = json_lines(ran.stdout)
    return decision["raw_p_value"], ran.stderr


@pytest.mark.parametrize("conversions", [(60, 35), (35, 60), (50, 5)])
def test_the_export_is_corrected_in_the_same_way(conversions):
    arms = rates((5000, 5000), conversions)
    test, expected = TwoSidedTTest(*arms), TwoSidedTTest(*arms, ABSOLUTE).compute_result().p_value
    assert 0.95 < norm.isf(decided_export(test)[0] / 2) / norm.isf(expected / 2) < 1
    assert decided_export(test, "--always-valid")[0] > 10 * expected
    rough, said = decided_export(test, without=["perUserValueStdDev"])
    assert (rough > expected, "cannot be fully corrected without perUserValueStdDev" in said) == (True, True)


def test_an_export_of_absolute_changes_claims_no_more_than_growthbook_did():
    test = TwoSidedTTest(*rates((5000, 5000), (35, 60)), ABSOLUTE)
    assert decided_export(test)[0] == test.compute_result().p_value
