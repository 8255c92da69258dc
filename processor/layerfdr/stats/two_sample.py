"""From two arms' summaries to a two-sided p-value, and an estimate of the treatment less the control."""

import sys
from math import fsum, isfinite, sqrt
from typing import NamedTuple

from layerfdr.errors import Refusal
from layerfdr.stats.evidence import from_z

#: Below this expected count in any cell, the normal tail is too rough for the small levels that results must pass.
_FEW = 10
#: Two tables that are equally likely may differ by this factor after rounding.
_TIE = 1 + 1e-12


class Rate(NamedTuple):
    users: int
    conversions: int


class Mean(NamedTuple):
    users: int
    mean: float
    variance: float


class Difference(NamedTuple):
    p_value: float
    estimate: float


def difference(control: Rate | Mean, treatment: Rate | Mean) -> Difference | None:
    """None where there are no users, or no variance."""
    if isinstance(control, Rate) and isinstance(treatment, Rate):
        found = _of_rates(control, treatment)
    elif isinstance(control, Mean) and isinstance(treatment, Mean):
        found = _welch(control, treatment)
    else:
        raise Refusal("invalid_field", "one arm has conversions and the other a mean, which cannot be compared")
    # A tail that underflows is rounded up, since a p-value of 0 would imply no interval for the effect.
    return found and Difference(max(found.p_value, sys.float_info.min), found.estimate)


def _welch(control: Mean, treatment: Mean) -> Difference | None:
    from scipy.special import stdtr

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
    return Difference(2 * float(stdtr(freedom, -abs(estimate) / sqrt(variance))), estimate)


def _of_rates(control: Rate, treatment: Rate) -> Difference | None:
    """The pooled z-test, or Fisher's exact test where an expected count is small."""
    users, conversions = control.users + treatment.users, control.conversions + treatment.conversions
    if not (control.users and treatment.users and 0 < conversions < users):
        return None
    estimate = treatment.conversions / treatment.users - control.conversions / control.users
    smaller, rarer = min(control, treatment), min(conversions, users - conversions)
    if smaller.users * rarer < _FEW * users:
        seen = smaller.conversions if rarer == conversions else smaller.users - smaller.conversions
        return Difference(_fisher(seen, smaller.users, rarer, users), estimate)
    variance = conversions * (users - conversions) / (users * control.users * treatment.users)
    return Difference(from_z(estimate / sqrt(variance), "two-sided"), estimate)


def _fisher(seen: int, row: int, column: int, total: int) -> float:
    """The chance of a table no likelier than this one, given its margins. `seen` is in the cell that expects least.

    That cell's count is hypergeometric from 0, with a small mean. So each count's weight follows from the one before,
    and within a few hundred steps they no longer matter, however large the arms.
    """
    weights = [1.0]
    for count in range(min(row, column)):
        if not weights[-1] or (count > seen and weights[-1] < weights[seen] * 1e-18):
            break
        weights.append(
            weights[-1] * ((row - count) * (column - count) / ((count + 1) * (total - row - column + count + 1)))
        )
    observed = weights[seen] if seen < len(weights) else 0.0
    return fsum(weight for weight in weights if weight <= observed * _TIE) / fsum(weights)
