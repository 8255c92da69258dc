"""From two arms' summaries to an estimate of the treatment less the control, with a p-value or a standard error."""

import sys
from collections.abc import Sequence
from math import fsum, isfinite, sqrt
from statistics import NormalDist
from typing import NamedTuple, TypeVar

from layerfdr.errors import Refusal
from layerfdr.stats.evidence import from_z

#: Below this expected count in any cell, the normal tail is too rough for the small levels that results must pass.
_FEW = 10
#: Two tables that are equally likely may differ by this factor after rounding.
_TIE = 1 + 1e-12
#: Where one arm has more than so many times the other's users, skew no longer cancels between them. A test that pools
#: their variances is then too eager on one side, and one that does not is on the other, so both must agree.
_LOPSIDED = 1.2
#: A variance that is this small a share of the terms that it was worked out from is their rounding error.
ROUNDING = 1e-12


class Rate(NamedTuple):
    users: int
    conversions: int


class Mean(NamedTuple):
    users: int
    mean: float
    variance: float


class Ratio(NamedTuple):
    """One total over another, such as clicks over impressions. The moments are those of each user's own two totals."""

    users: int
    mean: float
    variance: float
    denominator_mean: float
    denominator_variance: float
    covariance: float


class Adjusted(NamedTuple):
    """A mean, with a covariate that was measured before the experiment, for CUPED."""

    users: int
    mean: float
    variance: float
    covariate_mean: float
    covariate_variance: float
    covariance: float


Summary = Rate | Mean | Ratio | Adjusted
_Kind = TypeVar("_Kind", bound=Summary)
_HAS = {Rate: "conversions", Mean: "a mean", Ratio: "a ratio", Adjusted: "a mean with a covariate"}


class Difference(NamedTuple):
    p_value: float
    estimate: float


class Estimate(NamedTuple):
    estimate: float
    std_error: float


class _Test(NamedTuple):
    control: float
    treatment: float
    #: Of their difference, from each arm's own variance.
    std_error: float
    p_value: float
    #: Twice the smaller tail, which is the p-value too, but for Fisher's test.
    doubled_tail: float


def difference(control: Summary, treatment: Summary) -> Difference | None:
    """With a two-sided p-value. None where there are no users, or no variance."""
    test = _test(control, treatment)
    # A tail that underflows is rounded up, since a p-value of 0 would imply no interval for the effect.
    return test and Difference(max(test.p_value, sys.float_info.min), test.treatment - test.control)


def change(control: Summary, treatment: Summary, relative: bool, margin: float = 0.0) -> Estimate | None:
    """For a plan's look, which takes it to be normal. None where there are no users, or no variance.

    A relative change has the difference's own z, since the delta method is too eager far into the tail. A relative
    `margin` is a share of the control, and so adds that share of its noise.
    """
    if (test := _test(control, treatment)) is None:
        return None
    estimate = test.treatment - test.control
    std_error = widened(estimate, test.std_error, test.doubled_tail)
    if not std_error:
        return None
    if relative:
        scale = abs(test.control) or abs(test.treatment) or std_error
        estimate, std_error = estimate / scale, std_error / scale * (1 + margin)
    if not (isfinite(estimate) and isfinite(std_error) and std_error):
        raise Refusal("invalid_field", "the control's mean is too far from the arms' other numbers to divide by")
    return Estimate(estimate, std_error)


def combined(one: _Kind, other: _Kind) -> _Kind:
    """The summary of two sets of users that have none in common."""
    if type(one) is not type(other):
        raise _unlike(one, other)
    if not (one.users and other.users):
        return one if one.users else other
    users = one.users + other.users
    first: Sequence[float] = one
    second: Sequence[float] = other
    if isinstance(one, Rate):
        return type(one)._make((users, first[1] + second[1]))

    def mean(at: int) -> float:
        return first[at] + (second[at] - first[at]) * other.users / users

    def moment(at: int, x: int, y: int) -> float:
        """The covariance at `at`, of the values whose means are at `x` and `y`."""
        between = (second[x] - first[x]) * (second[y] - first[y]) * one.users * other.users / users
        return ((one.users - 1) * first[at] + (other.users - 1) * second[at] + between) / (users - 1)

    more = () if isinstance(one, Mean) else (mean(3), moment(4, 3, 3), moment(5, 1, 3))
    return type(one)._make((users, mean(1), moment(2, 1, 1), *more))  # type: ignore[return-value]


def widened(estimate: float, std_error: float, p_value: float) -> float:
    """A standard error with which the normal test claims no more than a better test's two-sided p-value does.

    A p-value above 0.5 counts as 0.5, since one near 1 would need an endless error. It cannot be passed over: a small
    arm with no conversions has a p-value of 1, and no variance of its own, and so a huge z.
    """
    p_value = min(max(p_value, sys.float_info.min), 0.5)
    return max(std_error, abs(estimate / NormalDist().inv_cdf(p_value / 2)))


def t_test(estimate: float, std_error: float, freedom: float) -> float:
    """The two-sided p-value."""
    from scipy.special import stdtr

    return 2 * float(stdtr(freedom, -abs(estimate) / std_error)) if std_error else float(not estimate)


def _test(control: Summary, treatment: Summary) -> _Test | None:
    if isinstance(control, Rate) and isinstance(treatment, Rate):
        return _of_rates(control, treatment)
    if isinstance(control, Mean) and isinstance(treatment, Mean):
        return _of_means(control, treatment)
    if isinstance(control, Ratio) and isinstance(treatment, Ratio):
        return _of_ratios(control, treatment)
    if isinstance(control, Adjusted) and isinstance(treatment, Adjusted):
        return _of_adjusted(control, treatment)
    raise _unlike(control, treatment)


def _unlike(one: Summary, other: Summary) -> Refusal:
    has = _HAS[type(one)], _HAS[type(other)]
    return Refusal("invalid_field", f"one arm has {has[0]} and the other {has[1]}, which cannot be compared")


def _are_lopsided(one: int, other: int) -> bool:
    return max(one, other) / min(one, other) > _LOPSIDED


def _of_means(control: Mean, treatment: Mean) -> _Test | None:
    """Welch's t-test; for lopsided arms, Student's where that is the more cautious."""
    if min(control.users, treatment.users) < 2:
        return None
    of_control, of_treatment = control.variance / control.users, treatment.variance / treatment.users
    if not (variance := of_control + of_treatment):
        return None
    estimate = treatment.mean - control.mean
    if not (isfinite(estimate) and isfinite(variance)):
        raise Refusal("invalid_field", "the arms' means or variances are too large to compare")
    freedom = 1 / (
        (of_control / variance) ** 2 / (control.users - 1) + (of_treatment / variance) ** 2 / (treatment.users - 1)
    )
    p_value = t_test(estimate, sqrt(variance), freedom)
    if _are_lopsided(control.users, treatment.users):
        freedom = control.users + treatment.users - 2
        pooled = sum((arm.users - 1) / freedom * arm.variance for arm in (control, treatment))
        p_value = max(p_value, t_test(estimate, sqrt(pooled * (1 / control.users + 1 / treatment.users)), freedom))
    return _Test(control.mean, treatment.mean, sqrt(variance), p_value, p_value)


def _of_ratios(control: Ratio, treatment: Ratio) -> _Test | None:
    """The delta method: the test of means, with each arm's ratio made linear around its own value.

    A few heavy users pull their arm's ratio towards their own, which hides their variance. So the test is also made
    around the ratio of both arms together, and the more cautious of the two counts.
    """
    if not (control.denominator_mean and treatment.denominator_mean):
        return None

    def linear(arm: Ratio) -> Mean:
        ratio = arm.mean / arm.denominator_mean
        return Mean(arm.users, ratio, _less(arm, ratio).variance / arm.denominator_mean / arm.denominator_mean)

    if (test := _of_means(linear(control), linear(treatment))) is None:
        return None
    both = combined(control, treatment)
    shared = both.mean / both.denominator_mean
    around_shared = _of_means(_less(control, shared), _less(treatment, shared))
    p_value = max(test.p_value, around_shared.p_value if around_shared else 1.0)
    return test._replace(p_value=p_value, doubled_tail=p_value)


def _of_adjusted(control: Adjusted, treatment: Adjusted) -> _Test | None:
    """CUPED: the test of means, less what the covariate predicts by one slope for both arms."""
    if min(control.users, treatment.users) < 2:
        return None
    both = combined(control, treatment)
    slope = both.covariance / both.covariate_variance if both.covariate_variance else 0.0
    arms = _less(control, slope), _less(treatment, slope)
    return _of_means(*(arm._replace(mean=arm.mean + slope * both.covariate_mean) for arm in arms))


def _less(arm: Ratio | Adjusted, slope: float) -> Mean:
    """Of each user's first value less `slope` times the second."""
    users, mean, variance, other_mean, other_variance, covariance = arm
    apart = variance + slope * slope * other_variance
    left = apart - 2 * slope * covariance
    return Mean(users, mean - slope * other_mean, 0.0 if left < ROUNDING * apart else left)


def _of_rates(control: Rate, treatment: Rate) -> _Test | None:
    """The pooled z-test; for lopsided arms, the unpooled one where that is the more cautious; for few, Fisher's."""
    users, conversions = control.users + treatment.users, control.conversions + treatment.conversions
    if not (control.users and treatment.users and 0 < conversions < users):
        return None
    before, after = control.conversions / control.users, treatment.conversions / treatment.users
    std_error = sqrt(before * (1 - before) / control.users + after * (1 - after) / treatment.users)
    smaller, rarer = min(control, treatment), min(conversions, users - conversions)
    if smaller.users * rarer < _FEW * users:
        seen = smaller.conversions if rarer == conversions else smaller.users - smaller.conversions
        return _Test(before, after, std_error, *_fisher(seen, smaller.users, rarer, users))
    pooled = sqrt(conversions * (users - conversions) / (users * control.users * treatment.users))
    cautious = max(pooled, std_error) if _are_lopsided(control.users, treatment.users) else pooled
    p_value = from_z((after - before) / cautious, "two-sided")
    return _Test(before, after, std_error, p_value, p_value)


def _fisher(seen: int, row: int, column: int, total: int) -> tuple[float, float]:
    """Given its margins, the chance of a table no likelier than this one; and twice that of its smaller tail.

    `seen` is in the cell that expects least. That cell's count is hypergeometric from 0, with a small mean. So each
    count's weight follows from the one before, and within a few hundred steps they no longer matter, however large
    the arms.
    """
    weights = [1.0]
    for count in range(min(row, column)):
        if not weights[-1] or (count > seen and weights[-1] < weights[seen] * 1e-18):
            break
        weights.append(
            weights[-1] * ((row - count) * (column - count) / ((count + 1) * (total - row - column + count + 1)))
        )
    observed = weights[seen] if seen < len(weights) else 0.0
    no_likelier, whole = fsum(weight for weight in weights if weight <= observed * _TIE), fsum(weights)
    return no_likelier / whole, min(1.0, 2 * min(fsum(weights[: seen + 1]), fsum(weights[seen:])) / whole)
