"""Pearson's χ² test of the arms' users against their planned shares: the check for a sample ratio mismatch."""

from collections.abc import Sequence
from math import erfc, exp, fsum, lgamma, log, sqrt

#: With fewer users due in some arm, the χ² distribution is too rough in the tail.
_LEAST_DUE = 100


def split_p_value(users: Sequence[float], shares: Sequence[float]) -> float:
    """1 if there is too little to test."""
    users_per_share = fsum(users) / fsum(shares)
    if len(shares) < 2 or min(shares) * users_per_share < _LEAST_DUE:
        return 1.0
    statistic = 0.0
    for count, share in zip(users, shares, strict=True):
        due = share * users_per_share
        statistic += (count - due) ** 2 / due
    return _chi_square_tail(statistic, len(shares) - 1)


def _chi_square_tail(statistic: float, freedom: int) -> float:
    """The finite series for whole degrees of freedom, which spares every worker the import of SciPy."""
    if not (half := statistic / 2):
        return 1.0
    tail = erfc(sqrt(half)) if freedom % 2 else 0.0
    for term in range(freedom // 2):
        power = term + freedom % 2 / 2
        tail += exp(power * log(half) - half - lgamma(power + 1))
    return tail
