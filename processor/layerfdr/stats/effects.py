"""The interval that goes with a decision: normal, with b·s in its tails.

The look is chosen by its result, so the coverage that is proven is 1 − b, and none is among discoveries alone.
"""

from math import isfinite, nextafter

from layerfdr.stats.looks import CountedLook


def interval(estimate: float, look: CountedLook, bound: float) -> tuple[float, float] | tuple[None, None]:
    """Of a best look. It excludes 0 just on a discovery.

    Where p did not come from a standard error, the one that p implies is used. A p of 0 or 1 implies none.
    """
    size, std_error = abs(estimate), look.std_error
    if std_error is None and (z := _two_sided_z(look.p_value)):
        std_error = size / z
    if not std_error or (critical := _two_sided_z(bound * look.share)) is None:
        return None, None
    half = critical * std_error
    # Where P and b differ only in their last digits, rounding must not set the interval against the decision.
    half = min(half, nextafter(size, 0)) if look.p_value / look.share < bound else max(half, size)
    return (estimate - half, estimate + half) if isfinite(size + half) else (None, None)


def interval_at(estimate: float, std_error: float, each_tail: float) -> tuple[float, float] | tuple[None, None]:
    if (critical := _two_sided_z(2 * each_tail)) is None or not isfinite(abs(estimate) + critical * std_error):
        return None, None
    return estimate - critical * std_error, estimate + critical * std_error


def _two_sided_z(p_value: float) -> float | None:
    from statistics import NormalDist  # a tenth of the time that a small `decide` takes

    return -NormalDist().inv_cdf(p_value / 2) if 0 < p_value / 2 < 0.5 else None
