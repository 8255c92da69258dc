"""The evidence in one of GrowthBook's results, where a missing number is written as 0."""

from __future__ import annotations


def growthbook_p_value(
    p_value: float | None, chance: float | None, low: float | None, high: float | None
) -> float | None:
    """The two-sided p-value of a result, or None if it has no evidence.

    Give the frequentist engine's `p_value` or the Bayesian engine's `chance` to beat the control,
    and None for the other. Under a flat prior the chance is one tail of the z-test, so twice the
    smaller tail is its p-value; a prior centred on 0 only makes that larger.

    A 0 is either a missing number or one that underflowed. The effect's interval, from `low` to
    `high`, tells which: only a real result has one with a width that excludes 0.
    """
    if p_value is None:
        if chance is None:
            return None
        p_value = 2 * min(chance, 1 - chance)
    if not 0 <= p_value <= 1:
        return None
    if p_value > 0:
        return p_value
    if low is None or high is None:
        return None
    return 0.0 if low < high and (low > 0 or high < 0) else None
