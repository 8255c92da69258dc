"""From what the procedure did to the decision that says so."""

from math import inf
from typing import Any

from layerfdr.engine.decision import SCHEMA, Decision, Effect, LayerDecision, Reason
from layerfdr.engine.records import Hypothesis, Result
from layerfdr.stats.effects import interval
from layerfdr.stats.looks import CountedLook, Planned
from layerfdr.stats.procedure import Procedure, least_level
from layerfdr.stats.settings import Settings


def of_step(
    session: str,
    settings: Settings,
    procedure: Procedure,
    hypothesis: Hypothesis,
    p_value: float,
    discovery: bool,
    source: dict[str, int] | None,
) -> Decision:
    """For the hypothesis that the procedure has just stepped over."""
    layers: dict[str, LayerDecision] = {}
    blocked_by: list[str] = []
    reason: Reason = "no_layer_pending"
    for layer in procedure.layers:
        name, level, rule = layer.name, layer.level, layer.rule
        if level is None:
            layers[name] = LayerDecision(None, rule.discoveries, rule.wealth, layer.group, True)
            continue
        reason, tested = "passed", layer.p_value
        layers[name] = (
            LayerDecision(level, rule.discoveries, rule.wealth, layer.group, discovery)
            if layer.grouped
            else LayerDecision(level, rule.discoveries, rule.wealth)
        )
        if tested >= level:
            blocked_by.append(name)
        if tested != p_value:
            layers[name].p_value = tested
    if not discovery:
        reason = "halted" if procedure.halted else "blocked"
    decision = Decision(
        SCHEMA, session, hypothesis.id, procedure.decided, p_value, discovery, reason, blocked_by,
        settings.method, settings.alpha, layers, source, hypothesis.meta,
    )  # fmt: skip
    if procedure.weighs:  # the other methods decide a lone hypothesis in the very bytes of format 1
        decision.raw_p_value, decision.weight = p_value, procedure.rules[0].weight
        if hypothesis.estimate is not None:
            bound = least_level([layer.level for layer in procedure.layers])
            decision.effect = effect_of(look_at(hypothesis, p_value, 1.0), bound)
    return decision


def look_at(result: Hypothesis | Result, p_value: float, share: float) -> CountedLook:
    """With what its effect will need."""
    if result.estimate is None or result.alternative in ("greater", "less") or not -inf < result.estimate < inf:
        return CountedLook(p_value, share)
    from_std_error = result.p_value is None and result.z is None
    return CountedLook(p_value, share, result.estimate, result.std_error if from_std_error else None)


def of_planned(
    session: str,
    settings: Settings,
    procedure: Procedure,
    id: str,
    hypothesis: Planned,
    discovery: bool,
    source: dict[str, int] | None,
    meta: Any,
) -> Decision:
    """For the hypothesis of an experiment that the procedure has just decided."""
    p_value, groups, levels, best = hypothesis.p_value, hypothesis.groups, hypothesis.levels, hypothesis.best
    layers: dict[str, LayerDecision] = {}
    blocked_by: list[str] = []
    for index, layer in enumerate(procedure.layers):
        rule, level, group = layer.rule, levels[index], groups[index]
        if level is None:
            layers[layer.name] = LayerDecision(None, rule.discoveries, rule.wealth, group, True)
            continue
        layers[layer.name] = (
            LayerDecision(level, rule.discoveries, rule.wealth, group, layer.groups.get(group) is True)
            if group
            else LayerDecision(level, rule.discoveries, rule.wealth)
        )
        if p_value >= level:
            blocked_by.append(layer.name)
    reason: Reason = "blocked" if not discovery else "passed" if hypothesis.bound < inf else "no_layer_pending"
    return Decision(
        SCHEMA, session, id, hypothesis.seq, p_value, discovery, reason, blocked_by,
        settings.method, settings.alpha, layers, source, meta, None, None,
        best.p_value if best else None, hypothesis.weight if procedure.weighs else None,
        None if best is None or best.estimate is None else effect_of(best, hypothesis.bound),
    )  # fmt: skip


def effect_of(best: CountedLook | None, bound: float) -> Effect | None:
    if best is None or best.estimate is None or bound == inf:
        return None
    return Effect(best.estimate, *interval(best.estimate, best, bound))


def of_unplanned(
    session: str, settings: Settings, id: str, seq: int, source: dict[str, int] | None, meta: Any
) -> Decision:
    return Decision(
        SCHEMA, session, id, seq, 1.0, False, "blocked", [],
        settings.method, settings.alpha, {}, source, meta, unplanned=True,
    )  # fmt: skip


def of_retry(
    session: str, settings: Settings, hypothesis: Hypothesis, p_value: float, seq: int, discovery: bool
) -> Decision:
    return Decision(
        SCHEMA, session, hypothesis.id, seq, p_value, discovery, "retry", [],
        settings.method, settings.alpha, {}, None, hypothesis.meta,
    )  # fmt: skip
