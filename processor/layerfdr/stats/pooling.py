"""Pooling all the p-values that a group has had into one, in constant state: a count and one number."""

from collections.abc import Callable
from math import log, sqrt, ulp

Pool = tuple[int, float]
Combiner = Callable[[Pool | None, float], tuple[Pool, float]]

# p = 0 and p = 1 count as their nearest floats, so that no sum meets an infinity.
_LEAST = ulp(0.0)
_GREATEST = 1 - 2**-53


def fisher(pool: Pool | None, p_value: float) -> tuple[Pool, float]:
    """The χ² tail, with 2n degrees of freedom, of −2 Σ ln p."""
    from scipy.special import gammaincc

    n, total = pool or (0, 0.0)
    n, total = n + 1, total - log(max(p_value, _LEAST))
    return (n, total), float(gammaincc(n, total)) if n > 1 else p_value


def stouffer(pool: Pool | None, p_value: float) -> tuple[Pool, float]:
    """Φ(Σ Φ⁻¹(p) / √n)."""
    from scipy.special import ndtr, ndtri

    n, total = pool or (0, 0.0)
    n, total = n + 1, total + float(ndtri(min(max(p_value, _LEAST), _GREATEST)))
    return (n, total), float(ndtr(total / sqrt(n))) if n > 1 else p_value


def bonferroni(pool: Pool | None, p_value: float) -> tuple[Pool, float]:
    """min(1, n · min p)."""
    n, least = pool or (0, 1.0)
    n, least = n + 1, min(least, p_value)
    return (n, least), min(1.0, n * least)


COMBINERS: dict[str, Combiner] = {"fisher": fisher, "stouffer": stouffer, "bonferroni": bonferroni}
