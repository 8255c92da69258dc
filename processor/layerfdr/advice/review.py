"""The answer of `layerfdr review`: a session's verdicts in a span of dates, what they gained, and its budget.

It reads each decision once, and keeps one small record for each variant.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import get_args

import msgspec

from layerfdr.advice.gains import Impact, impact_of
from layerfdr.advice.health import Budget, budget_of
from layerfdr.advice.ledger import Ledger
from layerfdr.advice.outcomes import Outcome
from layerfdr.advice.question import BadQuestion
from layerfdr.advice.span import Span
from layerfdr.engine.decision import Decision
from layerfdr.engine.plans.starting import METRIC_LAYER
from layerfdr.engine.plans.state import RunningPlan
from layerfdr.engine.session import Session
from layerfdr.errors import shown, suggestion
from layerfdr.stats.verdicts import Verdict

_TEAM = "team"
#: With more months than this, time is counted in years.
_MOST_MONTHS = 36


class Tally(msgspec.Struct):
    """Of some variants. `name` is their group or their period, and None for those that have none."""

    name: str | None
    experiments: int
    variants: int
    verdicts: dict[Verdict, int]
    #: How many a test of the goal at p < 0.05 would have shipped, at the look that gave the verdict.
    at_p05: int


class Harm(msgspec.Struct):
    experiment: str
    variant: str
    group: str | None
    date: str | None
    progress: float
    why: str
    #: Whether it replaced `ship` or `safe`; and whether p < 0.05 on the goal would have shipped it.
    after_ship: bool
    at_p05: bool


class Review(msgspec.Struct):
    """Each variant counts once, under the verdict that stands now and at that verdict's date."""

    session: str
    status: str
    since: str | None
    until: str | None
    #: The kind of group that `groups` and the budget's accounts are split by.
    by: str
    experiments: int
    variants: int
    verdicts: dict[Verdict, int]
    #: The session's variants whose verdict has no date. They count only if no span is given.
    undated: int
    #: The experiments that are running now.
    running: int
    #: How many variants p < 0.05 would have shipped, and the verdicts that those got.
    at_p05: int
    at_p05_verdicts: dict[Verdict, int]
    groups: list[Tally]
    periods: list[Tally]
    #: The newest first.
    harm: list[Harm]
    impact: dict[str, Impact]
    impact_note: str | None
    #: None unless the method is `portfolio`.
    budget: Budget | None
    warnings: list[str]
    notes: list[str]


def review_of(
    session: Session, status: str, decisions: Iterable[Decision], span: Span, by: str | None = None
) -> Review:
    """`session` has its groups and its running experiments, and `decisions` are all that it has made, in order."""
    layers, running = session.settings.layers, list(session.experiments.running.values())
    kind = by or next((layer for layer in (_TEAM, *layers) if layer in layers and layer != METRIC_LAYER), _TEAM)
    ledger, read = Ledger(session, kind), 0
    standing: dict[tuple[str | None, str], Outcome] = {}
    for read, decision in enumerate(decisions, 1):  # noqa: B007
        ledger.add(decision, span.holds(decision.date))
        if decision.verdict:
            key = decision.experiment, decision.id
            standing[key] = Outcome.of(decision, standing.pop(key, None))

    outcomes = list(standing.values())
    if kind == METRIC_LAYER:
        for each in outcomes:
            each.groups = {kind: each.goals[0].metric} | each.groups if each.goals else each.groups
    kinds = {*layers, *(name for each in outcomes for name in each.groups)}
    kinds.update(name for each in running if isinstance(each, RunningPlan) for name in each.labels.groups)
    if by and by not in kinds:
        known = f"; its kinds of group are {shown(sorted(kinds))}" if kinds else ""
        raise BadQuestion(f"session {shown(session.name)} has no groups by {shown(by)}{suggestion(by, kinds) or known}")

    within = [each for each in outcomes if span.holds(each.date)]
    whole, undated = _tally(None, within), sum(each.date is None for each in outcomes)
    impact, impact_note = impact_of(outcomes, running, span)
    budget, warnings = budget_of(session, status, ledger, outcomes, kind)
    length = 7 if len({each.date[:7] for each in within if each.date}) <= _MOST_MONTHS else 4
    groups = _tallies(within, lambda each: each.groups.get(kind))
    periods = _tallies(within, lambda each: each.date and each.date[:length])
    harm = [
        Harm(e.experiment, e.variant, e.groups.get(kind), e.date, e.progress, e.why, e.after_ship, e.passes_at_p05)
        for e in sorted(within, key=lambda each: each.date or "")[::-1]
        if e.why
    ]
    return Review(
        session.name, status, span.since, span.until, kind, whole.experiments, whole.variants, whole.verdicts, undated,
        len(running), whole.at_p05, _counted(each for each in within if each.passes_at_p05),
        sorted(groups, key=lambda each: (each.name is None, -each.variants, each.name)),
        sorted(periods, key=lambda each: (each.name is None, each.name)), harm, impact, impact_note, budget, warnings,
        _notes(session, span, read, undated),
    )  # fmt: skip


def _counted(outcomes: Iterable[Outcome]) -> dict[Verdict, int]:
    counts = Counter(each.verdict for each in outcomes)
    return {verdict: counts[verdict] for verdict in get_args(Verdict) if verdict in counts}


def _tally(name: str | None, outcomes: Sequence[Outcome]) -> Tally:
    experiments, at_p05 = len({each.experiment for each in outcomes}), sum(each.passes_at_p05 for each in outcomes)
    return Tally(name, experiments, len(outcomes), _counted(outcomes), at_p05)


def _tallies(outcomes: Iterable[Outcome], name_of: Callable[[Outcome], str | None]) -> list[Tally]:
    by_name = defaultdict(list)
    for each in outcomes:
        by_name[name_of(each)].append(each)
    return [_tally(*entry) for entry in by_name.items()]


def _notes(session: Session, span: Span, read: int, undated: int) -> list[str]:
    notes, decided = [], session.procedure.decided
    if not session.procedure.ship:
        notes.append("This session has had no plan, so it has no verdicts.")
    if read < decided:
        notes.append(
            f"Only {read:,} of the session's {decided:,} decisions could be read, so this review lacks the rest."
        )
    if undated and not span.holds(None):
        verdicts = "1 verdict has no date, and is" if undated == 1 else f"{undated:,} verdicts have no date, and are"
        notes.append(f"{verdicts} left out. A review with no span of dates counts every verdict.")
    return notes
