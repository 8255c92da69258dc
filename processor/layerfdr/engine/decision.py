"""The decision record: what the library returns, and what the decisions topic holds."""

from typing import Any, Literal

import msgspec

from layerfdr.stats.diagnostics.p_values import warn
from layerfdr.stats.verdicts import CheckState, Direction, Role, Verdict

SCHEMA = 1

#: Where a record came from: its partition and offset, or its line.
Source = dict[str, int] | None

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


class Effect(msgspec.Struct, gc=False):
    """The best look's estimate, with an interval that excludes 0 just when the decision is a discovery.

    In a plan it is the latest estimate, with the interval that a final look would use.
    """

    estimate: float
    #: None where the evidence implies no standard error.
    low: float | None
    high: float | None


class Check(msgspec.Struct, gc=False):
    """How a goal or a guardrail stood when its variant got a verdict."""

    metric: str
    role: Role
    good: Direction | None
    margin: float | None
    state: CheckState
    #: The latest that was used; None with no evidence.
    estimate: float | None
    std_error: float | None
    #: Whether that evidence pointed to harm. It takes a second look, or the final one, to show harm.
    alarm: bool = False
    #: Whether the estimate and the margin are shares of the control.
    relative: bool = False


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
    #: Of the record that decided it, if that was an experiment's.
    experiment: str | None = None
    progress: float | None = None
    #: The p-value of the best look, as it was sent. `p_value` is that over the look's share, and at most 1.
    raw_p_value: float | None = None
    #: With `portfolio`, after learning.
    weight: float | None = None
    effect: Effect | None = None
    #: Its experiment's start did not have it, so it was not tested.
    unplanned: bool = False
    #: Of a plan's hypothesis.
    variant: str | None = None
    metric: str | None = None
    role: Role | None = None
    good: Direction | None = None
    #: Whether its effect is a share of the control.
    relative: bool = False
    #: Of the look that decided it, in its sender's words.
    date: str | None = None
    #: Only a variant's decision has these. Its `id` is the variant.
    verdict: Verdict | None = None
    groups: dict[str, str] | None = None
    checks: list[Check] | None = None
    #: The verdict that the variant had until this one.
    replaces: Verdict | None = None
    #: The reason that a `retract` gave.
    retraction: str | None = None

    def __bool__(self) -> bool:
        """One from a topic or a file has a source, and may rightly be told from None by `if subscriber.poll():`."""
        if self.source is None:
            warn("a Decision is always true, even if it is no discovery: ask for its .discovery")
        return True

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(self)
        return fields


_encoder = msgspec.json.Encoder()
encode_decision = _encoder.encode
decode_decision = msgspec.json.Decoder(Decision).decode


def encode_decisions(decisions: list[Decision]) -> list[bytes]:
    """Quicker than one by one, since each would grow a buffer of its own. JSON has no bare line break."""
    return _encoder.encode_lines(decisions).split(b"\n")[:-1]


def full_id(decision: Decision) -> str:
    """For people. A result's id is unique only within its experiment."""
    return f"{decision.experiment}: {decision.id}" if decision.experiment else decision.id


def experiment_title(decision: Decision) -> str:
    """For people: the name that a platform has put in `meta`, where its own is only an id."""
    named = decision.meta.get("experiment") if isinstance(decision.meta, dict) else None
    return named if named and isinstance(named, str) else decision.experiment or ""


def explain(decision: Decision) -> str:
    """Why, in words. It holds users' text, unescaped."""

    def layer(name: str) -> str:
        part = decision.layers[name]
        group = f" “{part.group}”" if part.group else ""
        own = "" if part.p_value is None else f", its own p {part.p_value:.3g}"
        return f"{name}{group} (level {part.level:.3g}{own})"

    if decision.verdict:
        return f"the variant's verdict is {decision.verdict}"
    if decision.unplanned:
        return "not tested: it was not among the results with which its experiment started"
    if decision.reason == "blocked":
        return "blocked by " + ", ".join(map(layer, decision.blocked_by))
    if decision.reason == "passed":
        return "passed " + ", ".join(layer(name) for name, part in decision.layers.items() if part.level is not None)
    return {
        "no_layer_pending": "all its groups were discovered already, so no layer tested it",
        "halted": "the session is halted: a layer has run out of wealth",
        "retry": "a retry: it was decided before",
    }[decision.reason]
