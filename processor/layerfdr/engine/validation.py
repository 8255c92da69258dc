"""Whether a session can take a record's evidence and groups. Nothing here changes anything."""

from math import inf, isfinite
from typing import Any, NamedTuple

import msgspec

from layerfdr.common.limits import MAX_NAME_BYTES, MAX_RESULT_META_BYTES, as_name
from layerfdr.engine.memos import evidence_fingerprint, fingerprint
from layerfdr.engine.plans.validation import check_values
from layerfdr.engine.records import Experiment, Hypothesis, PlanRecord, Record, Result, Unusable
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.stats import evidence
from layerfdr.stats.methods import DEFAULT_FOR_EXPERIMENTS, EXPERIMENT_METHODS
from layerfdr.stats.settings import Settings

_TAKES_MOST = Settings({"method": DEFAULT_FOR_EXPERIMENTS})


def admit(settings: Settings, hypothesis: Hypothesis) -> tuple[float, int]:
    """A hypothesis's p-value, and a hash of its evidence and groups."""
    id, p_value, groups = hypothesis.id, hypothesis.p_value, hypothesis.groups
    if not (id and len(id) <= MAX_NAME_BYTES and id.isascii()):
        as_name(id, "id")
    facts: list[Any] = [p_value]
    if p_value is None or not 0.0 < p_value <= 1.0 or settings.traits.needs_e_values:
        p_value, facts[0] = read_evidence(hypothesis, e_value_only=settings.traits.needs_e_values)
    for layer in settings.layers:
        group = groups.get(layer)
        if not group:
            raise _missing_group(hypothesis, layer)
        facts.append(group)
    if hypothesis.layer_p_values:
        facts += _own_p_values(settings, hypothesis, hypothesis.layer_p_values)
    return p_value, fingerprint(facts)


class Admitted(NamedTuple):
    """An experiment's record, checked. Each mapping goes by id, and lacks the results that have no such thing."""

    p_values: dict[str, float]
    #: As JSON text.
    metas: dict[str, str]
    #: Of the evidence, in whatever order it came; 0 if there is none.
    fingerprint: int


def check_takes_experiments(settings: Settings) -> None:
    if not settings.takes_experiments:
        raise Refusal(
            "invalid_field",
            f"a session of {settings.method}{' with combine' * bool(settings.combine)} takes no experiments; "
            f"they need one of {', '.join(EXPERIMENT_METHODS)}, without combine",
        )


def admit_experiment(settings: Settings, record: Experiment) -> Admitted:
    """All that can be checked without knowing whether the experiment has started."""
    check_takes_experiments(settings)
    if not 0 <= record.progress < inf:
        raise Refusal("invalid_field", f"progress must be a finite number, 0 or more, not {record.progress}")
    ids: set[str] = set()
    p_values: dict[str, float] = {}
    metas: dict[str, str] = {}
    facts: dict[str, object] = {}
    sequential_only = record.always_valid and record.obeys("always_valid_evidence")
    for result in record.results:
        id, p_value = result.id, result.p_value
        try:
            if sequential_only and p_value is None:
                _keep_only_e_value(result)
            if id in ids:
                raise Refusal("invalid_field", "its id comes twice in this record")
            ids.add(id)
            if p_value is not None and 0.0 < p_value <= 1.0:
                p_values[id] = facts[id] = p_value
            elif (p_value, result.z, result.estimate, result.std_error, result.e_value) != (None,) * 5:
                p_values[id], facts[id] = read_evidence(result, e_value_only=False)
            if result.estimate is not None and not isfinite(result.estimate):
                raise Refusal("invalid_field", f"estimate must be a finite number, not {result.estimate}")
            if result.weight is not None:
                _check_weight(settings, result.weight)
            if result.meta is not None:
                metas[id] = _meta_text(result.meta)
        except Refusal as refusal:
            raise _of_result(result, refusal) from None
    return Admitted(p_values, metas, evidence_fingerprint(facts))


def evidence_fingerprint_of(record: Experiment) -> int:
    return admit_experiment(_TAKES_MOST, record).fingerprint


def _keep_only_e_value(result: Result) -> None:
    """A p-value that we work out is a fixed-sample one, and must not have an `always_valid` look's full share."""
    if result.e_value is not None:
        result.z = result.std_error = None
    elif (result.z, result.estimate, result.std_error) != (None,) * 3:
        raise Refusal(
            "invalid_field",
            "an always_valid experiment takes only a sequential test's p_value or e_value as evidence. A z or an "
            "estimate is valid for a fixed sample alone: send those without always_valid",
        )


def check_for_any_session(record: Record) -> str:
    """For a sender, who does not know the settings: raises if no session could take it. Returns its session."""
    if isinstance(record, Unusable):
        raise record.refusal
    if isinstance(record, Experiment):
        admit_experiment(_TAKES_MOST, record)
    elif isinstance(record, PlanRecord):
        check_values(record)
    elif isinstance(record, Hypothesis):
        as_name(record.id, "id")
        read_evidence(record, e_value_only=False)
        for layer, p_value in (record.layer_p_values or {}).items():
            evidence.checked_p_value(p_value, f"layer_p_values[{shown(layer)}]")
    return record.session


def planned_groups(settings: Settings, record: Experiment) -> list[list[str]]:
    """For each of the session's layers, each result's group; empty in the layer `hypothesis`."""
    results = record.results
    columns = [[""] * len(results)] if settings.individual else []
    for layer in settings.layers:
        shared = record.groups.get(layer, "")
        columns.append(column := [result.groups.get(layer, shared) for result in results])
        if not all(column):
            result = results[column.index("")]
            raise _of_result(result, _missing_group(result if layer in result.groups else record, layer))
    return columns


def _of_result(result: Result, refusal: Refusal) -> Refusal:
    return Refusal(refusal.code, f"result {shown(result.id)}: {refusal}")


def _check_weight(settings: Settings, weight: float) -> None:
    if not settings.traits.takes_weights:
        raise Refusal("invalid_field", f"only portfolio takes a weight, and this session's method is {settings.method}")
    checked_weight(weight)


def checked_weight(weight: float) -> float:
    if not 0.01 <= weight <= 100:
        raise Refusal("invalid_field", f"weight must be between 0.01 and 100, not {weight}")
    return weight


def _meta_text(meta: object) -> str:
    text = msgspec.json.encode(meta)
    if len(text) > MAX_RESULT_META_BYTES:
        raise Refusal("too_large", f"meta has {len(text)} bytes; the limit in an experiment is {MAX_RESULT_META_BYTES}")
    return text.decode()


def read_evidence(h: Hypothesis | Result, e_value_only: bool) -> tuple[float, object]:
    """The p-value, and the evidence as it was sent. Adding 0.0 makes −0.0 the same evidence as 0.0."""
    side = h.alternative or "two-sided"
    if e_value_only:
        if h.e_value is None:
            raise Refusal("invalid_field", "e-lond takes e_value only, and this hypothesis has none")
    elif h.p_value is not None:
        return evidence.checked_p_value(h.p_value) + 0.0, h.p_value + 0.0
    elif h.z is not None:
        return evidence.from_z(h.z, side), ("z", h.z + 0.0, side)
    elif h.estimate is not None and h.std_error is not None:
        p_value = evidence.from_estimate(h.estimate, h.std_error, side)
        return p_value, ("estimate", h.estimate + 0.0, h.std_error, side)
    if h.e_value is None:
        raise Refusal("invalid_field", "no evidence: give p_value, z, estimate with std_error, or e_value")
    return evidence.from_e_value(h.e_value), ("e_value", h.e_value + 0.0)


def _own_p_values(settings: Settings, hypothesis: Hypothesis, own: dict[str, float]) -> list[float | None]:
    method, layers = settings.method, settings.all_layers
    if not settings.traits.takes_layer_p_values:
        raise Refusal("invalid_field", f"{method} takes no layer_p_values: all layers share its evidence")
    for layer, p_value in own.items():
        if layer in layers:
            evidence.checked_p_value(p_value, f"layer_p_values[{shown(layer)}]")
        elif layer not in hypothesis.groups:
            raise Refusal(
                "invalid_field", f"layer_p_values names {shown(layer)}, which is not a layer{suggestion(layer, layers)}"
            )
    return [own.get(layer) for layer in layers]


def _missing_group(hypothesis: Hypothesis | Experiment | Result, layer: str) -> Refusal:
    if hypothesis.unusable_groups and layer in hypothesis.unusable_groups.by_layer:
        return hypothesis.unusable_groups.by_layer[layer]
    return Refusal("missing_group", f"the group in layer {shown(layer)} is missing")
