"""From each kind of evidence to a p-value."""

from math import erfc, isfinite, sqrt
from typing import Literal

from layerfdr.errors import Refusal

Alternative = Literal["two-sided", "greater", "less"]


def checked_p_value(p_value: float, what: str = "p_value") -> float:
    if not 0.0 <= p_value <= 1.0:
        raise Refusal("invalid_field", f"{what} must be between 0 and 1, not {p_value}")
    return p_value


def from_z(z: float, alternative: Alternative) -> float:
    """The normal tail. `erfc` keeps its relative accuracy where 1 − Φ(z) would round to 0."""
    if not isfinite(z):
        raise Refusal("invalid_field", f"z must be a finite number, not {z}")
    if alternative == "two-sided":
        return erfc(abs(z) / sqrt(2))
    return erfc((z if alternative == "greater" else -z) / sqrt(2)) / 2


def from_estimate(estimate: float, std_error: float, alternative: Alternative) -> float:
    if not (isfinite(std_error) and std_error > 0):
        raise Refusal("invalid_field", f"std_error must be a finite number above 0, not {std_error}")
    if not isfinite(estimate / std_error):
        raise Refusal("invalid_field", f"estimate / std_error must be finite, not {estimate} / {std_error}")
    return from_z(estimate / std_error, alternative)


def from_e_value(e_value: float) -> float:
    if not (isfinite(e_value) and e_value >= 0):
        raise Refusal("invalid_field", f"e_value must be a finite number, 0 or more, not {e_value}")
    return 1 / e_value if e_value > 1 else 1.0
