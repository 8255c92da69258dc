"""From a record's fields, as JSON or a Python caller gives them, to the record."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

from layerfdr.common.limits import MAX_NAME_BYTES, as_name
from layerfdr.engine.records.kinds import Close, Experiment, Hypothesis, Open, Record, Refusals, Result, Unusable
from layerfdr.engine.records.scalars import as_group, as_label, as_mapping, as_number, as_p_value, at_most_one, plain
from layerfdr.engine.records.strict import STRICT_TYPES, strict_record
from layerfdr.engine.records.values import checked_meta, checked_number, checked_switch, one_of, without_numpy
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.stats.evidence import Alternative
from layerfdr.stats.settings import Settings

_TYPES = ("hypothesis", "experiment", *STRICT_TYPES, "open", "close")
NUMBER_FIELDS = ("p_value", "z", "estimate", "std_error", "e_value")
_KEYWORDS = (*NUMBER_FIELDS, "alternative", "layer_p_values", "meta")


def from_fields(fields: Mapping[str, Any], key: bytes | None = None) -> Record:
    session, kind = None, fields.get("type")
    try:
        session = _session(fields.get("session"), key)
        if kind is None or kind == "hypothesis":
            return _hypothesis(session, fields)
        if kind == "experiment":
            return experiment_from_fields(session, fields)
        if isinstance(kind, str) and kind in STRICT_TYPES:
            return strict_record(session, fields)
        if kind == "open":
            return Open(session, Settings({k: v for k, v in fields.items() if k not in ("type", "session")}))
        if kind == "close":
            return Close(session)
        raise Refusal("invalid_field", f"type must be {', '.join(_TYPES)}, not {shown(kind)}{suggestion(kind, _TYPES)}")
    except Refusal as refusal:
        return Unusable(session, refusal, kind == "open")


def _session(name: object, key: bytes | None) -> str:
    if name is not None:
        return as_name(name, "session")
    if not key:
        raise Refusal("invalid_field", "session is missing, and the record has no key to stand for it")
    return as_name(key.decode(errors="surrogateescape"), "the key, which stands for the session,")


def hypothesis_from_keywords(
    session: str,
    id: object,
    p_value: object,
    groups: Any,
    keywords: dict[str, Any],
    layers: Sequence[str] | None = None,
) -> Hypothesis:
    """For Python callers, to whom an unknown field is a typo rather than something to ignore."""
    if type(id) is int and id.bit_length() < 64:
        id = str(id)
    if isinstance(p_value, float):  # NumPy's too
        p_value = at_most_one(float(p_value))
    if type(id) is str and (p_value is None or type(p_value) is float) and _need_no_tidying(groups, keywords):
        return Hypothesis(session, id, p_value, groups or {}, **keywords)
    for name in keywords:
        if name not in _KEYWORDS:
            raise TypeError(f"a hypothesis has no field {name!r}{suggestion(name, _KEYWORDS)}")
    return _hypothesis(session, tidied({"id": id, "p_value": p_value, "groups": groups, **keywords}, layers))


def _need_no_tidying(groups: object, keywords: dict[str, Any]) -> bool:
    """The usual arguments, which would take longer to tidy than to decide."""
    for name, value in keywords.items():
        if type(value) is not float or name not in NUMBER_FIELDS:
            return False
    if type(groups) is not dict:
        return groups is None
    return all(type(group) is str and 0 < len(group) <= MAX_NAME_BYTES and group.isascii() for group in groups.values())


def tidied(fields: Mapping[str, Any], layers: Sequence[str] | None) -> dict[str, Any]:
    """A Python caller's fields, as JSON would have them. `layers` are the session's, if the caller knows them."""
    tidy = dict(fields)
    for name, value in fields.items():
        if name == "p_value":
            tidy[name] = as_p_value(value)
        elif name in ("id", "experiment"):
            tidy[name] = as_label(value)
        elif name == "groups":
            tidy[name] = _tidy_groups(value, layers)
        elif name == "layer_p_values" and isinstance(own := as_mapping(value), Mapping):
            tidy[name] = {layer: as_p_value(p_value) for layer, p_value in own.items()}
        elif name in (*NUMBER_FIELDS, "weight", "progress"):
            tidy[name] = as_number(value)
        elif name == "alternative" and value is not None:
            tidy[name] = value if isinstance(value, str) else repr(value)  # pd.NA cannot even be compared
    return tidy


def _tidy_groups(groups: Any, layers: Sequence[str] | None) -> Any:
    if not isinstance(cells := as_mapping(groups), Mapping):
        return groups
    if cells is not groups:
        cells = groups_in_row(cells, layers)
    return {layer: group if type(group) is str else as_group(group) for layer, group in cells.items()}


def groups_in_row(cells: Mapping[Any, Any], layers: Sequence[str] | None) -> dict[str, Any]:
    """Where the layers are not known, figures and dates are left out: they could become a new session's layers."""
    if layers is not None:
        return {str(name): cell for name, cell in cells.items() if str(name) in layers}
    return {
        str(name): cell
        for name, cell in cells.items()
        if name not in ("id", *_KEYWORDS) and (isinstance(cell, str) or type(plain(cell)) is int)
    }


def _hypothesis(session: str, fields: Mapping[str, Any]) -> Hypothesis:
    hypothesis = Hypothesis(session, as_name(without_numpy(fields.get("id")), "id"))
    _read_evidence(hypothesis, fields)
    _read_groups(hypothesis, fields)
    hypothesis.layer_p_values = {
        layer: checked_number(p_value, f"layer_p_values[{shown(layer)}]")
        for layer, p_value in _by_layer(fields, "layer_p_values").items()
        if p_value is not None
    } or None
    hypothesis.meta = checked_meta(fields.get("meta"))
    return hypothesis


def experiment_from_fields(session: str, fields: Mapping[str, Any]) -> Experiment:
    experiment = Experiment("experiment", session, as_name(without_numpy(fields.get("experiment")), "experiment"), [])
    if (progress := fields.get("progress")) is not None:
        experiment.progress = checked_number(progress, "progress")
    for name in ("stopped", "always_valid"):
        setattr(experiment, name, checked_switch(fields.get(name), name))
    _read_groups(experiment, fields)
    _refuse_layer_p_values(fields)
    results = fields.get("results")
    if results is None and experiment.stopped:
        return experiment
    if not isinstance(results, list):  # a misspelt field must not end an experiment with no evidence
        cause = "is missing" if results is None else f"is {shown(results)}"
        raise Refusal("invalid_field", f"results must be a list, even if an empty one, but it {cause}")
    for index, result in enumerate(results):
        try:
            experiment.results.append(_result(result))
        except Refusal as refusal:
            raise Refusal(refusal.code, f"results[{index}]: {refusal}") from None
    return experiment


def _result(fields: object) -> Result:
    if not isinstance(fields, Mapping):
        raise Refusal("invalid_field", f"a result must be an object with an id, not {shown(fields)}")
    result = Result(as_name(without_numpy(fields.get("id")), "id"))
    _read_evidence(result, fields)
    _read_groups(result, fields)
    _refuse_layer_p_values(fields)
    if (weight := fields.get("weight")) is not None:
        result.weight = checked_number(weight, "weight")
    result.meta = checked_meta(fields.get("meta"))
    return result


def _refuse_layer_p_values(fields: Mapping[str, Any]) -> None:
    if fields.get("layer_p_values"):
        raise Refusal("invalid_field", "an experiment takes no layer_p_values: all layers share a result's evidence")


def _read_evidence(into: Hypothesis | Result, fields: Mapping[str, Any]) -> None:
    for name in NUMBER_FIELDS:
        if (value := fields.get(name)) is not None:
            setattr(into, name, checked_number(value, name))
    if (alternative := fields.get("alternative")) is not None:
        into.alternative = one_of(alternative, "alternative", get_args(Alternative))


def _read_groups(into: Hypothesis | Experiment | Result, fields: Mapping[str, Any]) -> None:
    unusable = {}
    for layer, group in _by_layer(fields, "groups").items():
        if group is None and type(into) is Result:  # the shared one stands
            continue
        try:
            code: Any = "missing_group" if group is None or group == "" else "invalid_field"
            into.groups[layer] = as_name(without_numpy(group), f"the group in layer {shown(layer)}", code)
        except Refusal as refusal:
            into.groups[layer] = ""
            unusable[layer] = refusal
    if unusable:
        into.unusable_groups = Refusals(unusable)


def _by_layer(fields: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    value = fields.get(name)
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise Refusal("invalid_field", f"{name} must map a layer's name to its value, not be {shown(value)}")
    return value
