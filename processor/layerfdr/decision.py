"""The decision record: what the library returns, and what the decisions topic holds."""

from typing import Any, Literal

import msgspec

SCHEMA = 1

#: `retry` is the library's answer to an id that it has decided before. It never reaches a topic.
Reason = Literal["passed", "blocked", "no_layer_pending", "halted", "retry"]


class LayerDecision(msgspec.Struct, omit_defaults=True, gc=False):
    """One layer's part in a decision. `discovered`, `discoveries` and `wealth` are as after it."""

    #: None where the group was discovered already, so that the layer was not tested.
    level: float | None
    discoveries: int
    wealth: float | None = None
    #: These two are None in the layer `hypothesis`.
    group: str | None = None
    discovered: bool | None = None
    #: Only where it differs from the hypothesis's.
    p_value: float | None = None


class Decision(msgspec.Struct, omit_defaults=True, gc=False):
    schema: int
    session: str
    id: str
    seq: int
    p_value: float
    discovery: bool
    reason: Reason
    blocked_by: list[str]
    method: str
    alpha: float
    layers: dict[str, LayerDecision]
    source: dict[str, int] | None = None
    meta: Any = None

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(self)
        return fields


encode_decision = msgspec.json.Encoder().encode
decode_decision = msgspec.json.Decoder(Decision).decode


def explain(decision: Decision) -> str:
    """Why, in words. It holds users' text, unescaped."""

    def layer(name: str) -> str:
        part = decision.layers[name]
        group = f" “{part.group}”" if part.group else ""
        own = "" if part.p_value is None else f", its own p {part.p_value:.3g}"
        return f"{name}{group} (level {part.level:.3g}{own})"

    if decision.reason == "blocked":
        return "blocked by " + ", ".join(map(layer, decision.blocked_by))
    if decision.reason == "passed":
        return "passed " + ", ".join(layer(name) for name, part in decision.layers.items() if part.level is not None)
    return {
        "no_layer_pending": "all its groups were discovered already, so no layer tested it",
        "halted": "the session is halted: a layer has run out of wealth",
        "retry": "a retry: it was decided before",
    }[decision.reason]
