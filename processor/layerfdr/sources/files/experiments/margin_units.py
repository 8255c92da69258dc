"""Asking where a guardrail's margin may not be in the units of its estimate. A wrong one would ship a harm."""

import re

from layerfdr.errors import shown
from layerfdr.sources.files.experiments.arm_summaries import ArmSummary, unpacked
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.sources.metric_roles import MetricRole
from layerfdr.stats.two_sample import Rate

_PERCENT = re.compile("%|pct|percent", re.I)
#: Beside percentages, a bare margin below this is taken to be a share.
_SURELY_A_SHARE = 0.1


def check_against_arm(role: MetricRole, summary: ArmSummary, line: int) -> None:
    """Of a metric's own units, only a rate's are percentages."""
    if role.margin is None or not role.absolute or not summary:
        return
    if not isinstance(unpacked(summary), Rate):
        if role.in_percent:
            raise _not_absolute(role, role.margin, line)
    elif role.margin >= 1:
        raise _question(role, role.margin, line, "in percentage points? The metric is a rate, so write a % sign")


def check_against_estimate(
    role: MetricRole, estimate: float, cell: str, column: str, line: int, options: ReadOptions
) -> None:
    if (margin := role.margin) is None:
        return
    if "%" in cell:
        if not role.in_percent and margin >= _SURELY_A_SHARE:
            raise _question(role, margin, line, f"a percentage, as the estimate {shown(cell)} is? Write a % sign")
    elif role.in_percent and _PERCENT.search(column):
        cure = f"Write it as that column would, with no % sign: {100 * margin:g}, or {margin:g} if it holds shares"
        raise _question(role, margin, line, f"in the units of {shown(column)}? {cure}")
    elif role.in_percent and role.absolute:
        raise _not_absolute(role, margin, line)
    elif role.in_percent and abs(estimate) > 1:
        options.warn(
            f"the margin of {shown(role.name)} is a percentage, so its estimates are read as shares, and some are "
            "over 100%. If they have other units, give the margin in those."
        )


def _not_absolute(role: MetricRole, margin: float, line: int) -> FileError:
    cure = "Write it in the metric's own units, with no % sign, or empty its cell under absolute"
    return _question(role, margin, line, f"a share of the control, or {margin:g} in the metric's own units? {cure}")


def _question(role: MetricRole, margin: float, line: int, rest: str) -> FileError:
    written = f"{100 * margin:g}%" if role.in_percent else f"{margin:g}"
    return FileError(f"line {line}: is the margin {written} of {shown(role.name)} {rest}, in --metrics.")
