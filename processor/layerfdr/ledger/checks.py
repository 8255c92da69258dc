"""Whether a session can take a record's evidence and groups. Nothing here changes anything."""

from typing import Any

from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.ledger.marks import fingerprint
from layerfdr.limits import MAX_NAME_BYTES, as_name
from layerfdr.records import Hypothesis
from layerfdr.stats import evidence
from layerfdr.stats.settings import Settings


def admit(settings: Settings, hypothesis: Hypothesis) -> tuple[float, int]:
    """A hypothesis's p-value, and a hash of its evidence and groups."""
    id, p_value, groups = hypothesis.id, hypothesis.p_value, hypothesis.groups
    if not (id and len(id) <= MAX_NAME_BYTES and id.isascii()):
        as_name(id, "id")
    facts: list[Any] = [p_value]
    if p_value is None or not 0.0 < p_value <= 1.0 or settings.method == "e-lond":
        p_value, facts[0] = _evidence(hypothesis, e_value_only=settings.method == "e-lond")
    for layer in settings.layers:
        group = groups.get(layer)
        if not group:
            raise _missing_group(hypothesis, layer)
        facts.append(group)
    if hypothesis.layer_p_values:
        facts += _own_p_values(settings, hypothesis, hypothesis.layer_p_values)
    return p_value, fingerprint(facts)


def _evidence(h: Hypothesis, e_value_only: bool) -> tuple[float, object]:
    """The p-value, and the evidence as it was sent. Adding 0.0 makes −0.0 the same evidence as 0.0."""
    if e_value_only:
        if h.e_value is None:
            raise Refusal("invalid_field", "e-lond takes e_value only, and this hypothesis has none")
    elif h.p_value is not None:
        return evidence.checked_p_value(h.p_value) + 0.0, h.p_value + 0.0
    elif h.z is not None:
        return evidence.from_z(h.z, h.alternative), ("z", h.z + 0.0, h.alternative)
    elif h.estimate is not None and h.std_error is not None:
        p_value = evidence.from_estimate(h.estimate, h.std_error, h.alternative)
        return p_value, ("estimate", h.estimate + 0.0, h.std_error, h.alternative)
    if h.e_value is None:
        raise Refusal("invalid_field", "no evidence: give p_value, z, estimate with std_error, or e_value")
    return evidence.from_e_value(h.e_value), ("e_value", h.e_value + 0.0)


def _own_p_values(settings: Settings, hypothesis: Hypothesis, own: dict[str, float]) -> list[float | None]:
    method, layers = settings.method, settings.all_layers
    if method in ("adaptive", "e-lond"):
        raise Refusal("invalid_field", f"{method} takes no layer_p_values: all layers share its evidence")
    for layer, p_value in own.items():
        if layer in layers:
            evidence.checked_p_value(p_value, f"layer_p_values[{shown(layer)}]")
        elif layer not in hypothesis.groups:
            raise Refusal(
                "invalid_field", f"layer_p_values names {shown(layer)}, which is not a layer{suggestion(layer, layers)}"
            )
    return [own.get(layer) for layer in layers]


def _missing_group(hypothesis: Hypothesis, layer: str) -> Refusal:
    if hypothesis.unusable_groups and layer in hypothesis.unusable_groups.by_layer:
        return hypothesis.unusable_groups.by_layer[layer]
    return Refusal("missing_group", f"the group in layer {shown(layer)} is missing")
