"""The decisions of a plan: those of its hypotheses, and its variants' verdicts."""

import msgspec

from layerfdr.engine.decision import SCHEMA, Check, Decision, LayerDecision, Source
from layerfdr.engine.decision_builders import of_planned
from layerfdr.engine.plans.state import Labels, RunningPlan, Summary
from layerfdr.engine.register import Register
from layerfdr.stats.looks import Planned
from layerfdr.stats.settings import SHIP
from layerfdr.stats.verdicts import PlanPolicy, Verdict


def decide_hypotheses(
    register: Register, running: RunningPlan, hypotheses: list[Planned], ends: bool, source: Source
) -> list[Decision]:
    """Step 3 of a look, for these undecided hypotheses, which are in the plan's order."""
    procedure, decisions = register.procedure, []
    before = [rule.discoveries for rule in procedure.rules]
    for each, discovery in procedure.review(hypotheses, PlanPolicy(running.design.earliest), ends):
        id, meta = running.ids[each.index], running.meta(each.index)
        decision = of_planned(register.session, register.settings, procedure, id, each, discovery, source, meta)
        variant, metric = running.position_of(each)
        decision.variant, decision.effect = running.standing.variants[variant].name, running.effect(variant, metric)
        own = running.design.metrics[metric]
        decision.metric, decision.role, decision.good, decision.relative = own.name, own.role, own.good, own.relative
        if (level := each.levels[-1]) is not None:
            decision.layers[SHIP] = _in_ship(register, level)
            if each.p_value >= level:
                decision.blocked_by.append(SHIP)
        decisions.append(decision)
    if decisions:
        for index, rule in enumerate(procedure.rules):
            running.discoveries[index] += rule.discoveries - before[index]
        register.hold(running, -len(decisions), 0)
    running.changed.update([f"look.{each.index}" for each in hypotheses if each.best or each.seq])
    return decisions


def give_verdict(register: Register, labels: Labels, variant: Summary, verdict: Verdict, source: Source) -> Decision:
    """`variant` still has the verdict that this one replaces, if any."""
    procedure, settings, ships = register.procedure, register.settings, verdict == "ship"
    procedure.verdicts += 1
    register.count_verdict(verdict, replaced=variant.verdict)
    return Decision(
        SCHEMA, register.session, variant.name, procedure.next_seq(), variant.p_value, ships,
        "passed" if ships else "blocked", [], settings.method, settings.alpha,
        {SHIP: _in_ship(register, variant.level)}, source, labels.meta and msgspec.json.decode(labels.meta),
        verdict=verdict, groups=dict(labels.groups), checks=[Check(*fields) for fields in variant.checks],
        replaces=variant.verdict,
    )  # fmt: skip


def _in_ship(register: Register, level: float | None) -> LayerDecision:
    ship = register.procedure.ship
    assert ship
    return LayerDecision(level, ship.discoveries, ship.wealth)
