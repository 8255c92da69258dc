"""From what the procedure did to the decision that says so."""

from layerfdr.decision import SCHEMA, Decision, LayerDecision, Reason
from layerfdr.records import Hypothesis
from layerfdr.stats.procedure import Procedure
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
    return Decision(
        SCHEMA, session, hypothesis.id, procedure.tests, p_value, discovery, reason, blocked_by,
        settings.method, settings.alpha, layers, source, hypothesis.meta,
    )  # fmt: skip


def of_retry(
    session: str, settings: Settings, hypothesis: Hypothesis, p_value: float, seq: int, discovery: bool
) -> Decision:
    return Decision(
        SCHEMA, session, hypothesis.id, seq, p_value, discovery, "retry", [],
        settings.method, settings.alpha, {}, None, hypothesis.meta,
    )  # fmt: skip
