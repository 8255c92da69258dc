"""The tests of two arms, against SciPy, statsmodels and tea-tasting."""

import numpy as np
import pyarrow as pa
import pytest
import tea_tasting as tt
from scipy import stats
from statsmodels.stats.proportion import proportions_ztest
from statsmodels.stats.weightstats import ttest_ind

from layerfdr import Refusal
from layerfdr.stats.two_sample import Adjusted, Mean, Rate, Ratio, change, combined, difference


def close(value):
    return pytest.approx(value, rel=1e-8, abs=0)


def tea(metric, control, treatment):
    data = pa.table({"variant": [0] * len(control) + [1] * len(treatment), "x": np.concatenate([control, treatment])})
    result = metric.analyze(data, 0, 1, "variant")
    return close((result.pvalue, result.effect_size))


def fisher(*arms):
    return stats.fisher_exact([[arm.conversions, arm.users - arm.conversions] for arm in arms]).pvalue


def pooled_z(*arms):
    return proportions_ztest([arm.conversions for arm in arms], [arm.users for arm in arms])[1]


@pytest.mark.parametrize(("sizes", "shift"), [((3, 3), 0), ((5, 6), 1), ((300, 250), -2), ((9000, 8000), 0.9)])
def test_means_get_welchs_test(sizes, shift):
    random = np.random.default_rng(sizes)
    control, treatment = random.normal(5, 1, sizes[0]), random.normal(5 + shift, 3, sizes[1])
    found = difference(*(Mean(len(arm), arm.mean(), arm.var(ddof=1)) for arm in (control, treatment)))
    assert found.p_value == close(stats.ttest_ind(treatment, control, equal_var=False).pvalue)
    assert found.p_value == close(ttest_ind(treatment, control, usevar="unequal")[1])
    assert found == tea(tt.Mean("x", equal_var=False, use_t=True), control, treatment)


@pytest.mark.parametrize(("sizes", "pooled"), [((300, 20), False), ((20, 300), True), ((100, 121), True)])
def test_lopsided_means_get_the_more_cautious_of_welchs_test_and_students(sizes, pooled):
    arms = Mean(sizes[0], 5, 1), Mean(sizes[1], 6, 9)
    both = [stats.ttest_ind_from_stats(5, 1, sizes[0], 6, 3, sizes[1], equal_var=each).pvalue for each in (False, True)]
    assert difference(*arms).p_value == close(both[pooled]) == max(both)


def test_a_rate_that_is_sent_as_a_mean_is_no_discovery_when_a_small_arm_has_no_conversions():
    found = difference(Mean(19_800, 0.01, 0.01 * 0.99 * 19_800 / 19_799), Mean(200, 0, 0))
    assert found.p_value == pytest.approx(0.155, abs=0.001)


def test_one_arm_with_variance_is_enough():
    expected = stats.ttest_ind_from_stats(0, 0, 40, 0.5, 2, 30, equal_var=False).pvalue
    assert difference(Mean(40, 0, 0), Mean(30, 0.5, 4)) == close((expected, 0.5))


@pytest.mark.parametrize(
    ("arms", "method", "reference"),
    [
        ((Rate(4800, 250), Rate(4000, 330)), "norm", pooled_z),
        ((Rate(100, 5), Rate(100, 15)), "norm", pooled_z),  # expects exactly 10
        ((Rate(100, 5), Rate(100, 14)), "fisher", fisher),
        ((Rate(100, 95), Rate(100, 86)), "fisher", fisher),  # few fail to convert
        ((Rate(9000, 900), Rate(50, 0)), "fisher", fisher),
    ],
)
def test_conversions_get_the_pooled_z_test_unless_a_cell_expects_few(arms, method, reference):
    found = difference(*arms)
    assert found.p_value == close(reference(*arms))
    samples = [(np.arange(arm.users) < arm.conversions).astype(int) for arm in arms]
    assert found == tea(tt.Proportion("x", method=method, correction=False, equal_var=True), *samples)


def test_rates_agree_with_scipy_at_every_size():
    random, exact = np.random.default_rng(0), 0
    for _ in range(400):
        sizes = np.resize(10 ** random.uniform(0, 6, random.integers(1, 3)), 2).astype(int)  # equal arms give ties
        rates = np.minimum(10 ** random.uniform(-5, 0) * random.uniform(0.5, 2, 2), 1)
        hits = random.binomial(sizes, rates if random.random() < 0.7 else 1 - rates)
        if 0 < hits.sum() < sizes.sum():
            arms, table = list(map(Rate, sizes.tolist(), hits.tolist())), np.array([hits, sizes - hits])
            exact += (few := stats.contingency.expected_freq(table).min() < 10)
            expected = fisher(*arms) if few else stats.chi2_contingency(table, correction=False).pvalue
            if not few and sizes.max() > 1.2 * sizes.min():
                error = np.sqrt((hits * (sizes - hits) / sizes.astype(float) ** 3).sum())
                expected = max(expected, 2 * stats.norm.sf(abs(np.diff(hits / sizes)[0]) / error))
            assert difference(*arms).p_value == pytest.approx(expected, rel=1e-7, abs=1e-300)
    assert 100 < exact < 300


@pytest.mark.parametrize(
    "arms",
    [(Rate(10**12, 0), Rate(10**6, 10**6)), (Rate(10**6, 10), Rate(10**6, 10**5)), (Mean(999, 0, 1), Mean(999, 99, 1))],
)
def test_a_tail_that_underflows_stays_above_0(arms):
    assert 0 < difference(*arms).p_value < 1e-300


@pytest.mark.parametrize(
    "arms",
    [
        (Rate(0, 0), Rate(10, 3)),
        (Rate(10, 0), Rate(10, 0)),
        (Rate(10, 10), Rate(5, 5)),
        (Mean(10, 1, 0), Mean(10, 2, 0)),
        (Mean(1, 1, 1), Mean(10, 2, 1)),
    ],
)
def test_no_users_or_no_variance_is_no_evidence(arms):
    assert difference(*arms) is None
    assert difference(*reversed(arms)) is None
    assert change(*arms, relative=True) is None


def test_means_that_overflow_are_refused():
    with pytest.raises(Refusal, match="too large"):
        difference(Mean(9, -1e308, 1), Mean(9, 1e308, 1))


def test_a_relative_change_is_the_difference_and_its_error_over_the_control():
    arms, error = (Mean(10_000, -20, 400), Mean(10_000, -19.9, 500)), 0.3  # p is above 0.5, so nothing is widened
    assert change(*arms, relative=False, margin=5) == close((0.1, error))
    assert change(*arms, relative=True) == close((0.1 / 20, error / 20))
    assert change(*arms, relative=True, margin=0.02) == close((0.1 / 20, 1.02 * error / 20))


@pytest.mark.parametrize("arms", [(Rate(9900, 99), Rate(40, 0)), (Mean(9900, 0.3, 25), Mean(100, 0, 0))])
def test_a_small_arm_with_no_buyers_is_no_harm_though_its_p_value_is_above_a_half(arms):
    estimate, std_error = change(*arms, relative=True)
    assert difference(*arms).p_value > 0.5
    assert 2 * stats.norm.sf(abs(estimate) / std_error) == close(0.5)


def test_a_control_of_0_is_evidence_all_the_same():
    assert change(Rate(1000, 0), Rate(1000, 30), relative=True).estimate == 1
    assert change(Mean(50, 0, 4), Mean(50, 0, 4), relative=True) == (0, 1)


@pytest.mark.parametrize(
    ("arms", "p_value"),
    [
        ((Mean(6, 1, 1), Mean(6, 4, 1)), stats.ttest_ind_from_stats(1, 1, 6, 4, 1, 6).pvalue),
        ((Rate(1000, 100), Rate(1000, 160)), pooled_z(Rate(1000, 100), Rate(1000, 160))),
        ((Rate(9000, 900), Rate(50, 0)), 2 * stats.hypergeom.cdf(0, 9050, 900, 50)),
        ((Rate(9000, 90), Rate(50, 6)), 2 * stats.hypergeom.sf(5, 9050, 96, 50)),
    ],
)
def test_a_change_claims_no_more_than_the_arms_own_test(arms, p_value):
    estimate, std_error = change(*arms, relative=True)
    implied = 2 * stats.norm.sf(abs(estimate) / std_error)
    assert implied == close(p_value) or (implied > p_value and arms[1] == Rate(50, 6))


def paired(kind, first, second):
    (variance, covariance), (_, other_variance) = np.cov(first, second)
    return kind(len(first), first.mean(), variance, second.mean(), other_variance, covariance)


def users_of_two_arms(sizes):
    """Each user's clicks and views, and the same as a table."""
    random = np.random.default_rng(sizes)
    views = [1 + random.poisson(4, size) for size in sizes]
    arms = [(random.binomial(each, rate), each) for each, rate in zip(views, (0.2, 0.215), strict=True)]
    clicks, views = map(np.concatenate, zip(*arms, strict=True))
    return arms, pa.table({"variant": np.repeat([0, 1], sizes), "clicks": clicks, "views": views})


@pytest.mark.parametrize("sizes", [(300, 280), (5000, 5100), (40_000, 40_000), (9000, 1000), (500, 4000)])
def test_a_ratio_gets_the_delta_method_unless_the_test_around_the_shared_ratio_is_more_cautious(sizes):
    arms, table = users_of_two_arms(sizes)
    shared = sum(clicks.sum() for clicks, _ in arms) / sum(views.sum() for _, views in arms)
    p_values = []
    for pooled in (False, True)[: 1 + (max(sizes) > 1.2 * min(sizes))]:
        delta = tt.RatioOfMeans("clicks", "views", equal_var=pooled, use_t=True).analyze(table, 0, 1, "variant")
        around_shared = stats.ttest_ind(*(clicks - shared * views for clicks, views in arms), equal_var=pooled)
        assert around_shared.pvalue == pytest.approx(delta.pvalue, rel=0.1)
        p_values += [delta.pvalue, around_shared.pvalue]
    assert difference(*(paired(Ratio, *arm) for arm in arms)) == close((max(p_values), delta.effect_size))


@pytest.mark.parametrize("sizes", [(30, 28), (5000, 5100), (9000, 1000), (500, 4000)])
def test_cuped_is_tea_tastings(sizes):
    arms, table = users_of_two_arms(sizes)
    results = [
        tt.Mean("clicks", "views", equal_var=pooled, use_t=True).analyze(table, 0, 1, "variant")
        for pooled in (False, True)[: 1 + (max(sizes) > 1.2 * min(sizes))]
    ]
    summaries = [paired(Adjusted, *arm) for arm in arms]
    assert difference(*summaries) == close((max(each.pvalue for each in results), results[0].effect_size))
    assert change(*summaries, relative=True).estimate == close(results[0].rel_effect_size)


def test_a_constant_covariate_changes_nothing_and_a_perfect_one_leaves_no_evidence():
    arms = Mean(50, 1, 4), Mean(55, 2, 5)
    assert difference(*(Adjusted(*arm, 7, 0, 0) for arm in arms)) == difference(*arms)
    values = np.random.default_rng(0).normal(9, 1, (2, 50))
    for kind in (Adjusted, Ratio):
        assert difference(*(paired(kind, 0.3 * arm, arm) for arm in values)) is None
    assert difference(Ratio(9, 0, 0, 0, 0, 0), Ratio(9, 1, 1, 2, 1, 0.5)) is None


@pytest.mark.parametrize("at", [2, 17, 38])
def test_two_sets_of_users_combine_into_the_summary_of_all(at):
    first, second = np.random.default_rng(at).lognormal(0, 1, (2, 40))
    parts = paired(Ratio, first[:at], second[:at]), paired(Ratio, first[at:], second[at:])
    assert combined(*parts) == close(whole := paired(Ratio, first, second))
    assert combined(*(Mean(*part[:3]) for part in parts)) == close(whole[:3])
    assert combined(Rate(9, 2), Rate(0, 0)) == combined(Rate(4, 1), Rate(5, 1)) == Rate(9, 2)
