"""The rule for verdicts: from a plan and its looks to whether each variant should ship.

Goals and secondary metrics are hypotheses, which start, are refunded and are decided in `procedure.py`. This file
has all else: their weights, a look's shares, the four steps of a look, and the table of verdicts. Q is the normal tail.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from math import copysign, erfc, fsum, inf, sqrt
from typing import Literal

import msgspec

from layerfdr.stats.looks import CountedLook, Planned
from layerfdr.stats.policies import Policy
from layerfdr.stats.split import split_p_value

Role = Literal["goal", "guardrail", "secondary"]
Direction = Literal["up", "down"]
Verdict = Literal["ship", "safe", "harm", "review", "no_win", "invalid", "stopped", "retracted"]
CheckState = Literal["won", "clear", "harm", "unsure", "no_evidence"]

#: What a variant's metrics of each role share. Guardrails are no hypotheses, and spend nothing.
_WEIGHTS = {"goal": 2.0, "secondary": 1.0}
#: Progress may fall short of a threshold by this, through rounding.
_SLACK = 1e-9
_FINAL = 1 - _SLACK
#: A look counts if it is this far past the last one that did, so hourly looks do no harm.
_LEAST_GAIN, _GREATEST_GAIN = 0.02, 0.1
#: From this progress on, a final look is taken even if it lacks evidence.
_OVERDUE = 1.2
_SPLIT_ALPHA = 0.001
#: An interim look decides nothing about a result unless its last z had the same sign, and was beyond this.
_SUPPORTING_Z = 1.645
_ROOT_2 = sqrt(2)


class Metric(msgspec.Struct, array_like=True, gc=False):
    name: str
    role: Role
    good: Direction | None
    #: Of a guardrail: how much worse is acceptable.
    margin: float | None
    #: Its estimates are shares of the control, to be shown as percentages. This enters no decision.
    relative: bool


class Design(msgspec.Struct, array_like=True, gc=False):
    """What a plan fixes for good."""

    metrics: list[Metric]
    #: Each arm's planned share, the control's too; empty if the split is not tested.
    split: dict[str, float]
    earliest: float
    harm_alpha: float
    margin_alpha: float


class Result(msgspec.Struct, array_like=True, gc=False):
    """One variant's metric, as of the latest evidence that was used."""

    estimate: float | None = None
    std_error: float | None = None
    z: float = 0.0
    alarm: bool = False
    #: These two stay true once they are.
    harm: bool = False
    clear: bool = False


class Variant(msgspec.Struct, array_like=True, gc=False):
    name: str
    #: In the order of the design's metrics.
    results: list[Result]
    verdict: Verdict | None = None
    dropped: bool = False


class Standing(msgspec.Struct, array_like=True, gc=False):
    """All that looks change, but for the hypotheses."""

    variants: list[Variant]
    #: The progress of the last look that counted, and whether it was skewed.
    counted: float = 0.0
    skewed: bool = False


class Step(msgspec.Struct, frozen=True, gc=False):
    """What one look amounts to, before any of its evidence is read."""

    progress: float
    counts: bool
    final: bool
    #: s, for winning, and a, for alarms.
    share: float = 0.0
    alarm_share: float = 0.0
    skewed: bool = False
    broken: bool = False
    ends: bool = False

    @property
    def uses_evidence(self) -> bool:
        return self.counts and not self.skewed


class PlanPolicy(Policy):
    """No plan stakes more than a quarter of a layer's wealth, and nothing is won before `earliest`."""

    __slots__ = ("earliest", "final_share")
    greatest_stake = 0.25

    def __init__(self, earliest: float) -> None:
        self.earliest, self.final_share = earliest, 1.0 if earliest == 1 else 0.8

    def share(self, progress: float, reached: float) -> float:
        if is_final(progress):
            return self.final_share
        if self.earliest < 1 and progress >= self.earliest - _SLACK:
            return 0.2 * _gain(progress, reached) / (1.1 - self.earliest)
        return 0.0


def relative_weights(roles: Sequence[Role], weights: Sequence[float]) -> list[float]:
    """Of one variant's hypotheses: those of a role share its weight, in proportion to their own."""
    totals = {role: fsum(w for r, w in zip(roles, weights, strict=True) if r == role) for role in _WEIGHTS}
    return [_WEIGHTS[role] * weight / totals[role] for role, weight in zip(roles, weights, strict=True)]


def is_final(progress: float) -> bool:
    return progress >= _FINAL


def counts(standing: Standing, progress: float) -> bool:
    return is_final(progress) or progress - standing.counted >= _LEAST_GAIN - _SLACK


def _gain(progress: float, reached: float) -> float:
    gain = (progress if progress < 1.0 else 1.0) - reached
    return gain if gain < _GREATEST_GAIN else _GREATEST_GAIN


def tested_arms(design: Design, standing: Standing, dropping: Collection[str]) -> dict[str, float]:
    """The split, less the variants that have a verdict or are dropped. One arm alone is not tested."""
    arms = design.split.copy()
    for variant in standing.variants:
        if variant.verdict or variant.dropped or variant.name in dropping:
            del arms[variant.name]
    return arms if len(arms) > 1 else {}


# 1. The look's shares, and the split.


def step_of(design: Design, standing: Standing, progress: float, stopped: bool, users: Mapping[str, float]) -> Step:
    """`users` has those of all the tested arms, or none. This changes nothing."""
    if not counts(standing, progress):
        return Step(progress, counts=False, final=False, ends=stopped)
    final = is_final(progress)
    share = PlanPolicy(design.earliest).share(progress, standing.counted)
    alarm_share = 0.5 * final + _gain(progress, standing.counted) / 2
    p_value = split_p_value(list(users.values()), [design.split[arm] for arm in users]) if users else 1.0
    skewed = p_value < _SPLIT_ALPHA * alarm_share
    broken = skewed and (final or stopped or standing.skewed)
    return Step(progress, True, final, share, alarm_share, skewed, broken, final or stopped or broken)


def must_be_complete(step: Step, stopped: bool) -> bool:
    """Such a look is refused if it lacks what `awaited` lists, so that a partial night cannot end an experiment."""
    return step.final and not stopped and not step.skewed and step.progress < _OVERDUE


def awaited(design: Design, variant: Variant, hypotheses: Sequence[Planned | None]) -> Iterator[int]:
    """Its undecided goals, and its guardrails that have had evidence. `hypotheses` has one for each metric."""
    for index, (metric, result, hypothesis) in enumerate(zip(design.metrics, variant.results, hypotheses, strict=True)):
        is_open_goal = metric.role == "goal" and hypothesis is not None and not hypothesis.seq
        if is_open_goal or (metric.role == "guardrail" and result.estimate is not None):
            yield index


# 2. Each result with evidence.


def alarm_level(design: Design, step: Step) -> float:
    k = 0
    for metric in design.metrics:
        if metric.role != "secondary":
            k += 1
    return design.harm_alpha * step.alarm_share / k


def take_evidence(
    design: Design, step: Step, alarm_below: float, metric: Metric, result: Result, estimate: float, std_error: float
) -> CountedLook | None:
    """Returns the look that a goal or a secondary metric may lower its P with."""
    z = ((-estimate if metric.good == "down" else estimate) + (metric.margin or 0.0)) / std_error
    if not -inf < z < inf:  # a margin over a tiny error; stored state has no infinity
        z = copysign(1e308, z)
    last, role, share = result.z, metric.role, step.share
    result.estimate, result.std_error, result.z = estimate, std_error, z
    if role != "secondary":
        result.alarm = z < 0.0 and erfc(-z / _ROOT_2) / 2 < alarm_below
        if role == "guardrail" and not metric.margin and share:
            result.clear = True

    # One bad night decides nothing.
    if not (step.final or (last > _SUPPORTING_Z and z > 0.0) or (last < -_SUPPORTING_Z and z < 0.0)):
        return None
    if result.alarm:
        result.harm = True
    if not share:
        return None
    if role == "secondary":
        return CountedLook(erfc(abs(z) / _ROOT_2), share)
    tail = erfc(z / _ROOT_2) / 2
    if role == "goal":
        return CountedLook(tail, share)
    if tail < design.margin_alpha * share:
        result.clear = True
    return None


# 3. The hypotheses are refunded and decided by `Procedure.review`. A goal that is a discovery has won.
# 4. Each variant is judged by its own results.


def next_verdict(design: Design, variant: Variant, won: bool, step: Step) -> Verdict | None:
    """None if it keeps the verdict that it has, or has none yet. For one that is dropped, the experiment ends here."""
    harm = alarm = has_goal = goal_had_evidence = False
    guardrails_clear = True
    for index, metric in enumerate(design.metrics):
        if metric.role == "secondary":
            continue
        result = variant.results[index]
        harm, alarm = harm or result.harm, alarm or result.alarm
        if metric.role == "goal":
            has_goal, goal_had_evidence = True, goal_had_evidence or result.estimate is not None
        elif not result.clear:
            guardrails_clear = False
    if variant.verdict:
        return "harm" if harm and variant.verdict in ("ship", "safe") else None

    ends, final = step.ends or variant.dropped, step.final and not variant.dropped
    if step.broken and not variant.dropped:
        return "invalid"
    if harm:
        return "harm"
    if (won or not has_goal) and guardrails_clear and not alarm:
        return "ship" if has_goal else "safe"
    if (ends and won) or (final and not has_goal):
        return "review"
    if final and goal_had_evidence:
        return "no_win"
    return "stopped" if ends else None


def check_state(result: Result, won: bool) -> CheckState:
    if result.estimate is None:
        return "no_evidence"
    return "harm" if result.harm else "won" if won else "clear" if result.clear else "unsure"
