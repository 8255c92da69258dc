"""A review's `budget`: what each layer has left, who spent and earned it, and the level that each group would get."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import islice

import msgspec

from layerfdr.advice.ledger import Account, Ledger
from layerfdr.advice.outcomes import Outcome
from layerfdr.advice.trial import layer_that_sets, start_on_a_copy
from layerfdr.engine import Engine
from layerfdr.engine.plans.state import RunningPlan
from layerfdr.engine.records import Plan, PlannedMetric
from layerfdr.engine.running import Running
from layerfdr.engine.session import Session
from layerfdr.errors import Refusal, shown
from layerfdr.reporting import budget
from layerfdr.reporting.budget import NextExperiment, Quiet
from layerfdr.reporting.summary import summarise
from layerfdr.stats import sizing
from layerfdr.stats.settings import SHIP
from layerfdr.stats.verdicts import PlanPolicy

#: A level is tried for this many groups, those with the most variants.
_TRIED = 200
_NAMED = 5


class LayerBudget(msgspec.Struct):
    alpha: float
    #: Now: the budget that is free, and the stakes that running experiments hold.
    wealth: float
    held: float
    discoveries: int
    #: In the span: stakes that were lost, and what discoveries brought in, before any retraction took it back.
    spent: float
    earned: float


class GroupBudget(msgspec.Struct):
    name: str | None
    #: By layer, as in `LayerBudget`.
    spent: dict[str, float]
    earned: dict[str, float]
    held: dict[str, float]
    #: The level that its next plan would get, with one variant and with its most frequent goal alone.
    goal: str | None = None
    level: float | None = None
    set_by: str | None = None
    #: An estimate: the users that this needs, over those of a two-sided test at p < 0.05.
    sample_factor: float | None = None
    low: bool = False


class Budget(msgspec.Struct):
    layers: dict[str, LayerBudget]
    #: Those that have spent the most come first.
    groups: list[GroupBudget]
    next_experiment: NextExperiment | None
    quiet: list[Quiet]


def budget_of(
    session: Session, status: str, ledger: Ledger, outcomes: Sequence[Outcome], by: str
) -> tuple[Budget | None, list[str]]:
    """And the warnings."""
    warnings = list(filter(None, [summarise(session.name, status, session)["warning"]]))
    if not (rules := budget.portfolios(session)):
        return None, warnings
    running = list(session.experiments.running.values())
    plans = [each for each in running if isinstance(each, RunningPlan)]
    group_of = {each.experiment: each.groups.get(by) for each in outcomes}
    accounts = ledger.by_group(group_of | {each.name: each.labels.groups.get(by) for each in plans})
    held, habits = _held(session, running, by), _habits(outcomes, plans, by)

    groups = {}
    for name in dict.fromkeys([*habits, *accounts, *held]):
        own = {layer: accounts.get(name, {}).get(layer, Account()) for layer in rules}
        spent, earned = ({layer: getattr(own[layer], part) for layer in rules} for part in ("spent", "earned"))
        groups[name] = GroupBudget(name, spent, earned, {layer: held[name][layer] for layer in rules})
    for name, (labels, goal) in islice(habits.items(), _TRIED if status == "open" else 0):
        _try_a_plan(session, groups[name], labels, goal)
    layers = {
        layer: LayerBudget(
            rule.alpha, rule.wealth, sum(each.held[layer] for each in groups.values()), rule.discoveries,
            sum(each.spent[layer] for each in groups.values()), sum(each.earned[layer] for each in groups.values()),
        )
        for layer, rule in rules.items()
    }  # fmt: skip

    latest = budget.day_of(max((each.date or "" for each in outcomes), default=None))
    quiet = budget.quiet_among(session, running, latest)
    coming = budget.next_experiment(session) if status == "open" else None
    if not (coming and coming.low) and (low := [each for each in groups.values() if each.low and each.name]):
        warnings.append(_low_groups(low, by))
    warnings += filter(None, [budget.quiet_warning(session, running, quiet)])
    ranked = sorted(groups.values(), key=lambda each: (each.name is None, -each.spent[main_layer(rules)], each.name))
    return Budget(layers, ranked, coming, quiet), warnings


def main_layer(layers: Collection[str]) -> str:
    """The one in which groups are compared: `ship`, or else the first."""
    return SHIP if SHIP in layers else next(iter(layers))


def _held(session: Session, running: Iterable[Running], by: str) -> dict[str | None, dict[str, float]]:
    """The stakes that are out, by group and then by layer."""
    held: dict[str | None, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    rules = budget.portfolios(session)
    for each in running:
        labels = each.labels.groups if isinstance(each, RunningPlan) else {}
        for hypothesis in budget.staked(each):
            group = dict(zip(rules, hypothesis.groups, strict=False)).get(by) or labels.get(by)
            for (layer, rule), level in zip(rules.items(), hypothesis.levels, strict=False):
                if level is not None:
                    held[group][layer] += budget.stake_of(hypothesis.bound, rule)
    return held


def _habits(
    outcomes: Iterable[Outcome], plans: Iterable[RunningPlan], by: str
) -> dict[str | None, tuple[dict[str, str], str]]:
    """For each group, the busiest first: the groups of its latest plan, and its most frequent goal."""
    goals: dict[str | None, Counter[str]] = defaultdict(Counter)
    latest = {}
    ended = ((each.groups, [goal.metric for goal in each.goals]) for each in outcomes)
    live = ((each.labels.groups, [m.name for m in each.design.metrics if m.role == "goal"]) for each in plans)
    for labels, names in (*ended, *live):
        if names:
            latest[labels.get(by)] = labels
            goals[labels.get(by)].update(names)
    busiest = sorted(goals, key=lambda name: -goals[name].total())
    return {name: (latest[name], goals[name].most_common(1)[0][0]) for name in busiest}


def _try_a_plan(session: Session, group: GroupBudget, labels: dict[str, str], goal: str) -> None:
    engine = Engine()
    engine.put(session.name, "open", session)
    plan = Plan("plan", session.name, "trial", ["1"], [PlannedMetric(goal, "goal", "up")], groups=labels)
    try:
        copy, running = start_on_a_copy(engine, plan)
    except Refusal:  # its metrics have groups of their own, which a verdict does not name
        return
    (planned,) = running.planned.values()
    final = planned.bound * PlanPolicy(plan.earliest).final_share
    group.goal, group.level, group.set_by = goal, planned.bound, layer_that_sets(copy, planned)
    group.sample_factor = sizing.times_the_usual(final) if final else None
    group.low = planned.bound < sizing.LOW_SHARE * session.settings.alpha


def _low_groups(low: Sequence[GroupBudget], by: str) -> str:
    listed = ", ".join(f"{shown(each.name)} ({each.level:.2g})" for each in low[:_NAMED])
    listed += f" and {len(low) - _NAMED:,} more" * (len(low) > _NAMED)
    return (
        f"Levels are low for the {by} {listed}. The budget flows to groups whose experiments have had effects, so "
        "these should start fewer and larger ones; `layerfdr plan` sizes them."
    )
