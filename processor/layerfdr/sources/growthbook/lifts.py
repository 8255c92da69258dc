"""GrowthBook's relative lift, tested again so that its p-value holds far into the tail.

GrowthBook divides the lift by a standard error from the delta method, which shrinks as the treatment's mean falls. So
at small counts a fall looks far more significant than it is. Here the difference of the two arms is tested instead.
Their variances are first scaled until the delta method gives GrowthBook's own standard error, which keeps whatever it
has gained by CUPED or stratification, and serves ratio and quantile metrics too.
"""

import sys
from dataclasses import dataclass
from math import exp, hypot, isclose, isfinite, log, sqrt
from statistics import NormalDist
from typing import NamedTuple

from layerfdr.sources.connector.platform import Comparison
from layerfdr.stats.evidence import from_z
from layerfdr.stats.two_sample import Difference, Estimate, Mean, change, difference, widened

#: GrowthBook's defaults: the users at which a sequential test is sharpest, and the level of its intervals.
USUAL_TUNING, _ALPHA, _CRITICAL = 5000.0, 0.05, 1.96
#: A p-value that is nearer than this to 0 or to 1 has too few digits left to tell its z.
_ROUNDING = 1e-13
#: An ordinary interval reaches 1.96 standard errors each way, and a sequential one more than 3.
_SEQUENTIAL_REACH = 2.4


class Summary(NamedTuple):
    """One arm. With CUPED, `stddev` is the reduced one, but `mean` is not adjusted."""

    users: float
    mean: float
    stddev: float

    @property
    def is_usable(self) -> bool:
        return self.users >= 2 and self.stddev > 0 and all(map(isfinite, self))

    @property
    def is_rate(self) -> bool:
        return isclose(self.stddev * self.stddev, self.mean * (1 - self.mean), rel_tol=0.02)

    @property
    def std_error(self) -> float:
        return self.stddev / sqrt(self.users)


@dataclass(frozen=True)
class Lift(Comparison):
    #: GrowthBook's own: the change as a share of the control, its two-sided p-value, and half its interval's width.
    lift: float
    p_value: float
    half_width: float | None
    control: Summary
    treatment: Summary
    #: Whether the user has said that GrowthBook's sequential tests are real, and this one has them turned on.
    confirmed_sequential: bool = False
    tuning: float = USUAL_TUNING

    @property
    def is_usable(self) -> bool:
        if not (self.control.is_usable and self.treatment.is_usable and self.control.mean and isfinite(self.lift)):
            return False
        return 1e-100 < self._error_from_arms < 1e100

    @property
    def looks_sequential(self) -> bool:
        """A hint only: nothing in a result says which test it came from."""
        return (self.half_width or 0.0) > _SEQUENTIAL_REACH * self._error_from_arms

    def test(self, always_valid: bool) -> Difference | None:
        """An always-valid p-value is worked out here, so it is one even if GrowthBook's was not."""
        arms = self._arms(self.confirmed_sequential or always_valid)
        if not always_valid:
            return (found := difference(*arms)) and Difference(found.p_value, self.lift)
        if not (ordinary := change(*arms, relative=False)):
            return None
        z, spread = ordinary.estimate / ordinary.std_error, self._spread
        p_value = sqrt(spread) * exp(-z * z / 2 * (1 - 1 / spread))
        return Difference(min(1.0, max(p_value, sys.float_info.min)), self.lift)

    def estimate(self, relative: bool, margin: float) -> Estimate | None:
        return change(*self._arms(self.confirmed_sequential), relative, margin)

    def _arms(self, may_be_sequential: bool) -> tuple[Mean, Mean]:
        scale = self._own_error(may_be_sequential) / self._error_from_arms * self._for_continuity
        means = self.control.mean, self.control.mean + self.lift * abs(self.control.mean)
        control, treatment = (
            Mean(int(arm.users), mean, (scale * arm.stddev) * (scale * arm.stddev))
            for arm, mean in zip((self.control, self.treatment), means, strict=True)
        )
        return control, treatment

    @property
    def _for_continuity(self) -> float:
        """Conversions are whole numbers. This widens the error as much as Yates's correction does at z = 4."""
        if not (self.control.is_rate and self.treatment.is_rate):
            return 1.0
        half_a_step = (1 / self.control.users + 1 / self.treatment.users) / 2
        return 1 + half_a_step / hypot(self.control.std_error, self.treatment.std_error) / 4

    @property
    def _error_from_arms(self) -> float:
        """Of the lift, by the delta method."""
        ratio = self.treatment.mean / self.control.mean
        return hypot(self.treatment.std_error, ratio * self.control.std_error) / abs(self.control.mean)

    def _own_error(self, may_be_sequential: bool) -> float:
        """The one that GrowthBook used. To take a sequential test for an ordinary one only makes it too large.

        An interval's level is a setting that no reply gives, so what an interval implies may only add to the arms'.
        """
        reach = _CRITICAL
        if may_be_sequential and self.looks_sequential:
            reach = sqrt(2 * log(sqrt(self._spread) / _ALPHA) / (1 - 1 / self._spread))
        elif self.lift and (z := _z_of(self.p_value)):
            return abs(self.lift) / z
        return max(self._error_from_arms, (self.half_width or 0.0) / reach)

    @property
    def _spread(self) -> float:
        """nρ² + 1, of the normal-mixture test that GrowthBook uses (Waudby-Smith et al., arXiv 2103.06476)."""
        rho_squared = (log(1 - 2 * log(_ALPHA)) - 2 * log(_ALPHA)) / self.tuning
        return (self.control.users + self.treatment.users) * rho_squared + 1


@dataclass(frozen=True)
class BareLift(Comparison):
    """One whose arms' summaries are missing, so GrowthBook's own p-value and interval are all there is to go by."""

    lift: float
    p_value: float
    half_width: float
    control_mean: float

    def test(self, always_valid: bool) -> Difference:
        return Difference(max(without_arms(self.lift, self.p_value, self.half_width), sys.float_info.min), self.lift)

    def estimate(self, relative: bool, margin: float) -> Estimate | None:
        error = widened(self.lift, self.half_width / _CRITICAL, self.test(always_valid=False).p_value)
        scale = 1.0 if relative else abs(self.control_mean)
        found = Estimate(self.lift * scale, error * (1 + margin if relative else scale))
        return found if found.std_error and all(map(isfinite, found)) else None


def without_arms(lift: float, p_value: float, half_width: float | None) -> float:
    """The best that can be done with no summaries: a fall is tested as the rise from the treatment to the control."""
    if lift >= 0:
        return p_value
    if (z := _z_of(p_value)) is None:
        if p_value > 0.5:
            return p_value
        z = -lift / half_width * _CRITICAL if half_width else _z_of(2 * _ROUNDING) or 0.0
    return max(p_value, from_z(min(z, 1e3) * max(0.0, 1 + lift), "two-sided"))


def half_width_of(low: float | None, high: float | None) -> float | None:
    """None for an interval that is missing, empty or one-sided."""
    return (high - low) / 2 if low is not None and high is not None and low < high and isfinite(high - low) else None


def _z_of(p_value: float) -> float | None:
    return -NormalDist().inv_cdf(p_value / 2) if _ROUNDING < p_value < 1 - _ROUNDING else None
