"""A review's `impact`: which estimates `stats/impact.py` is fitted to, and which are summed."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import msgspec

from layerfdr.advice.outcomes import Outcome, measured, sign_of
from layerfdr.advice.span import Span
from layerfdr.engine.decision import Check
from layerfdr.engine.plans.state import RunningPlan
from layerfdr.engine.running import Running
from layerfdr.stats.verdicts import Direction


class Impact(msgspec.Struct):
    """Sums over what shipped, one variant for each experiment, in the goal's own units and direction."""

    ships: int
    #: None if the plans disagree.
    good: Direction | None
    #: Whether the figures are shares of the control.
    relative: bool
    observed: float
    #: An estimate of the true sum, and its 95% interval. None if there are too few variants.
    expected: float | None = None
    low: float | None = None
    high: float | None = None


def impact_of(
    outcomes: Sequence[Outcome], running: Iterable[Running], span: Span
) -> tuple[dict[str, Impact], str | None]:
    """By goal, with the most ships first; and why `expected` is missing, if it is. The fit uses every date."""
    from layerfdr.stats.impact import FEWEST_VARIANTS, Measured, expected_sums

    deployed, variants = _deployed(outcomes), 0
    goals: list[Measured] = []
    summed: dict[tuple[str, bool], list[tuple[int, Check]]] = defaultdict(list)
    for outcome in outcomes:
        if outcome.verdict not in ("invalid", "retracted") and (own := list(measured(outcome.goals))):
            variants += 1
            for goal, estimate, error in own:
                if deployed.get(outcome.experiment) is outcome and span.holds(outcome.date):
                    summed[goal.metric, goal.relative].append((len(goals), goal))
                goals.append(Measured(estimate, error, outcome.progress, sign_of(goal)))
    # Winners get their verdicts first, so a fit without the variants that are still waiting would be too hopeful.
    for plan in running:
        if isinstance(plan, RunningPlan):
            waiting = [index for index, variant in enumerate(plan.standing.variants) if not variant.verdict]
            for goal, estimate, error in (each for index in waiting for each in measured(plan.checks(index))):
                goals.append(Measured(estimate, error, plan.progress, sign_of(goal)))

    impact, positions = {}, {}
    for (metric, relative), ships in sorted(summed.items(), key=lambda entry: (-len(entry[1]), entry[0])):
        name = f"{metric} (own units)" if not relative and (metric, True) in summed else metric
        positions[name], directions = [position for position, _ in ships], {goal.good for _, goal in ships}
        observed = sum(goals[position].estimate for position in positions[name])
        impact[name] = Impact(len(ships), directions.pop() if len(directions) == 1 else None, relative, observed)
    if variants < FEWEST_VARIANTS:
        return impact, (
            f"There are too few variants to correct for the winner's curse: it takes {FEWEST_VARIANTS} with a verdict "
            f"and a measured goal, and the session has {variants}. Observed gains are usually too high."
        )
    for name, found in expected_sums(goals, positions).items() if positions else ():
        impact[name].expected, impact[name].low, impact[name].high = found
    return impact, None


def _deployed(outcomes: Iterable[Outcome]) -> dict[str, Outcome]:
    """Only one variant of an experiment is deployed. That is taken to be its first ship, or the best at that look."""
    deployed: dict[str, Outcome] = {}
    for each in outcomes:
        if each.verdict == "ship":
            best = deployed.setdefault(each.experiment, each)
            if (each.progress, each.p_value) < (best.progress, best.p_value):
                deployed[each.experiment] = each
    return deployed
