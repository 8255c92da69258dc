"""The chance that a running goal wins by its planned end. It is advice, and enters no decision.

Effects are measured towards `good`, in standard errors of the full plan. With a flat prior, an early lead would be
taken at its face value, though most are luck. So this assumes that seven variants in ten do nothing, two gain and one
loses, by 3 standard errors give or take 1.5. Only the final look is forecast: an interim one seldom wins where that
would not.
"""

from math import exp, log, sqrt
from statistics import NormalDist

from layerfdr.stats.verdicts import Direction, is_final

#: Each part's share, mean and variance.
_PRIOR = ((0.7, 0.0, 0.0), (0.2, 3.0, 1.5**2), (0.1, -3.0, 1.5**2))
#: Beyond this the answer is certain, and a square could overflow.
_GREATEST_Z = 1e3
_NORMAL = NormalDist()


def chance_of_win(
    estimate: float,
    std_error: float,
    progress: float,
    level: float,
    p_value: float,
    final_share: float,
    good: Direction = "up",
) -> float:
    """`progress`, above 0, is that of the estimate. `level` is the goal's b, and `p_value` its P so far."""
    if p_value < level:
        return 1.0
    if not level * final_share:
        return 0.0
    needed = -_NORMAL.inv_cdf(level * final_share)
    z = max(-_GREATEST_Z, min(_GREATEST_Z, (-estimate if good == "down" else estimate) / std_error))
    if is_final(progress):
        return float(z > needed)

    # The final z is a Brownian motion at time 1, whose drift is the effect. So far it has come to this.
    so_far, left = z * sqrt(progress), 1 - progress
    logs, chances = [], []
    for share, mean, variance in _PRIOR:
        spread = 1 + variance * progress
        logs.append(log(share / sqrt(spread)) - (z - mean * sqrt(progress)) ** 2 / (2 * spread))
        drift, doubt = (mean + variance * so_far) / spread, variance / spread
        chances.append(_NORMAL.cdf((so_far + drift * left - needed) / sqrt(left + doubt * left**2)))
    weights = [exp(each - max(logs)) for each in logs]
    return sum(weight * chance for weight, chance in zip(weights, chances, strict=True)) / sum(weights)
