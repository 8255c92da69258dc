"""The health of a `portfolio` session's budget: the level that an experiment would get, and who sits on its stakes.

A layer's "next level" is that of a lone hypothesis in that layer alone. An experiment gets the least of its layers'
levels, and shares the budget among its results, so it can get far less. Only a session's counters are needed here.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from datetime import date

import msgspec

from layerfdr.engine.plans.state import RunningPlan
from layerfdr.engine.running import Running
from layerfdr.engine.session import Session
from layerfdr.errors import shown
from layerfdr.stats import sizing
from layerfdr.stats.looks import Planned
from layerfdr.stats.policies import BY_TENTHS, Policy
from layerfdr.stats.rules.portfolio import Portfolio
from layerfdr.stats.settings import HYPOTHESIS, SHIP
from layerfdr.stats.verdicts import PlanPolicy, relative_weights

#: A plan is quiet once no look at it has counted for this long.
QUIET_DAYS = 14
#: A level is low only if it has also fallen this many times since the session began.
_FALLEN = 5
#: Quiet plans are worth a warning if the level would be this many times higher with their stakes back.
_COSTLY = 3
_NAMED = 3


class NextExperiment(msgspec.Struct):
    """The level that an experiment would get now, if its groups had no past. `layerfdr plan` takes any groups."""

    level: float
    #: The layer that offers the least.
    set_by: str
    #: What the same experiment would have got in a new session.
    at_start: float
    #: An estimate: the users that it needs, over those of a two-sided test at p < 0.05.
    sample_factor: float | None
    low: bool
    #: Which experiment, in words.
    of: str


class Quiet(msgspec.Struct):
    """A running experiment that holds stakes, and has had no look for two weeks; or none at all, and has no date."""

    experiment: str
    groups: dict[str, str]
    progress: float
    #: Of the last look that counted, or else of the plan.
    last_date: str | None
    #: What it holds in each layer that it staked in.
    stake: float


def portfolios(session: Session) -> dict[str, Portfolio]:
    """By layer, with `ship` last if it has started. Empty for any other method."""
    return {layer: rule for layer, rule in session.procedure.rules_by_layer.items() if isinstance(rule, Portfolio)}


def next_experiment(session: Session, rules: dict[str, Portfolio] | None = None) -> NextExperiment | None:
    """None unless the session has had an experiment. `rules` stand in for the session's own."""
    procedure, settings, started = session.procedure, session.settings, session.experiments.started
    if not started or not (rules := rules or portfolios(session)):
        return None
    policy: Policy
    if procedure.ship:
        policy, weights, sides = PlanPolicy(0.5), relative_weights(["goal"], [1.0]), 1
        of = "a plan with one variant and one goal"
    else:
        results = min(1000, max(1, round(procedure.tests / started)))
        policy, weights, sides = BY_TENTHS, [1.0] * results, 2
        of = f"an experiment with {results} result{'s' * (results > 1)}"

    def offered(rule: Portfolio) -> float:
        return rule.offer(0, weights, policy.greatest_stake)[0] or 0.0

    levels = {layer: offered(rule) for layer, rule in rules.items()}
    set_by = min(levels, key=lambda layer: (levels[layer], layer not in (SHIP, HYPOTHESIS)))
    level, first = (
        levels[set_by],
        [*settings.parameters.values(), *([settings.ship_parameters] if procedure.ship else ())],
    )
    at_start = min(offered(Portfolio(parameters)) for parameters in first)
    final = level * policy.share(1.0, 0.0) / sides
    low = level < sizing.LOW_SHARE * settings.alpha and level < at_start / _FALLEN
    return NextExperiment(level, set_by, at_start, sizing.times_the_usual(final) if final else None, low, of)


def next_sentence(coming: NextExperiment) -> str:
    needs = ""
    if coming.sample_factor:
        needs = f" It would need about {coming.sample_factor:.1f} times the users of a test at p < 0.05."
    return f"If it started now, {coming.of}, in groups with no past, would get the level {coming.level:.2g}.{needs}"


def low_warning(coming: NextExperiment, running: int) -> str:
    where = "" if coming.set_by in (SHIP, HYPOTHESIS) else f" for any {coming.set_by} that has had no discovery"
    held = " Running experiments hold a part of the budget, so keep sending their looks." if running else ""
    return (
        f"Levels are low{where}: {coming.of} would get {coming.level:.2g}, down from {coming.at_start:.2g} when "
        f"the session began.{held} Only discoveries earn budget, so start fewer and larger experiments; `layerfdr "
        "plan` sizes them. Do not reopen the session or resend its results to get a new budget: that voids the "
        "guarantee."
    )


def staked(running: Running) -> list[Planned]:
    """Its hypotheses whose stakes are still out."""
    return [each for each in running.planned.values() if not (each.seq or each.refunded) and each.bound <= 1]


def stake_of(level: float, rule: Portfolio) -> float:
    return level / (rule.tau - rule.lambda_)


def day_of(text: str | None) -> date | None:
    """The day as its sender wrote it, in whatever time zone."""
    return date.fromisoformat(text[:10]) if text else None


def quiet_among(session: Session, running: Sequence[Running], latest: date | None = None) -> list[Quiet]:
    """Time is counted up to today; or up to `latest`, or these experiments' latest date, if that is later."""
    if not (rule := next(iter(portfolios(session).values()), None)):
        return []
    days = [day_of(each.last_date or each.labels.date) if isinstance(each, RunningPlan) else None for each in running]
    now, quiet = max(filter(None, (date.today(), latest, *days))), []
    for each, day in zip(running, days, strict=True):
        if isinstance(each, RunningPlan) and each.progress and not each.last_date:
            continue  # its looks have no dates, so the plan's own tells nothing
        if ((now - day).days > QUIET_DAYS if day else not each.progress) and (out := staked(each)):
            groups = dict(each.labels.groups) if isinstance(each, RunningPlan) else {}
            stake = stake_of(sum(hypothesis.bound for hypothesis in out), rule)
            quiet.append(Quiet(each.name, groups, each.progress, day.isoformat() if day else None, stake))
    return quiet


def quiet_warning(session: Session, running: Iterable[Running], quiet: Sequence[Quiet]) -> str | None:
    """None if they cost little."""
    names, rules = {each.experiment for each in quiet}, {layer: copy(r) for layer, r in portfolios(session).items()}
    for each in running:
        if each.name in names:
            out = staked(each)
            for index, rule in enumerate(list(rules.values())[: len(out[0].levels)]):
                rule.refund(out, index)
    now, without = next_experiment(session), next_experiment(session, rules)
    if not (quiet and now and without and (now.low or without.level >= _COSTLY * now.level)):
        return None
    listed = ", ".join(shown(each.experiment) for each in quiet[:_NAMED])
    listed += f" and {len(quiet) - _NAMED:,} more" * (len(quiet) > _NAMED)
    who = "1 running experiment has" if len(quiet) == 1 else f"{len(quiet):,} running experiments have"
    return (
        f"{who} had no recent look ({listed}). With those stakes back, the next level would be {without.level:.2g}, "
        f"not {now.level:.2g}. Send the missing looks, since a promising result gets its stake back. End one that "
        "is over with `layerfdr stop EXPERIMENT`; its stake is then spent for good."
    )
