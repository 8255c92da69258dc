"""How many users an experiment needs. It is advice, and enters no decision.

To find an effect Δ in a metric with standard deviation σ, by a one-sided test at level b that may miss with
probability β, each of two equal arms needs

    n = 2σ² (Q⁻¹(b) + Q⁻¹(β))² / Δ²

users, where Q is the normal tail. A plan's goal is sized for its final look, so b is its level times that look's
share. A guardrail with a margin is sized likewise, with `margin_alpha` for the level and its margin for Δ. A variant
ships only if the goal wins and every guardrail clears, so these share the chance of a miss equally.
"""

from math import sqrt
from statistics import NormalDist

#: One tail of the usual two-sided test at p < 0.05, and the power that it is usually sized for.
USUAL_LEVEL, USUAL_POWER = 0.025, 0.8
#: A goal's level is low below this share of α. At α = 0.05 it then needs over twice the users of the usual test.
LOW_SHARE = 0.01
_NORMAL = NormalDist()


def miss_for_each(power: float, guardrails: int) -> float:
    """β, for the goal and for each of this many guardrails with a margin."""
    return (1 - power) / (guardrails + 1)


def _errors_needed(level: float, miss: float) -> float:
    """How many standard errors the effect must be."""
    return max(0.0, -_NORMAL.inv_cdf(level) - _NORMAL.inv_cdf(miss))


def users_per_arm(sd: float, effect: float, level: float, miss: float) -> float:
    ratio = sd * _errors_needed(level, miss) / effect
    return 2 * ratio * ratio


def smallest_effect(sd: float, users: float, level: float, miss: float) -> float:
    """The inverse of `users_per_arm`."""
    return sd * _errors_needed(level, miss) * sqrt(2 / users)


def sd_of_rates(control: float, treatment: float) -> float:
    """A rate's variance moves with the rate, so σ² is the mean of the two arms'."""
    return sqrt((control * (1 - control) + treatment * (1 - treatment)) / 2)


def smallest_rise(rate: float, users: float, level: float, miss: float) -> float:
    """Of a rate: Δ solves Δ² = k·(2p(1 − p) + Δ(1 − 2p) − Δ²), with k = (Q⁻¹(b) + Q⁻¹(β))² / n.

    For a fall, ask for the rise of 1 − p.
    """
    k = _errors_needed(level, miss) ** 2 / users
    slope = k * (1 - 2 * rate)
    return (slope + sqrt(slope * slope + 8 * k * (1 + k) * rate * (1 - rate))) / (2 * (1 + k))


def times_the_usual(level: float) -> float:
    """The users that a one-sided test at this level needs, over those of the usual test, both at the usual power."""
    miss = 1 - USUAL_POWER
    return (_errors_needed(level, miss) / _errors_needed(USUAL_LEVEL, miss)) ** 2
