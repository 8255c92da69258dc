"""From the fields of a `plan`, `look` or `retract` to the record. Only the types are checked here.

An unknown field is refused, with the nearest known one, and a null stands for a field that is left out.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args

import msgspec

from layerfdr.common.limits import as_name
from layerfdr.engine.records.kinds import Estimate, Look, Plan, PlannedMetric, PlanRecord, Retract
from layerfdr.engine.records.values import checked_meta, checked_number, checked_switch, one_of, without_numpy
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.stats.verdicts import Direction, Role

#: From a field's value, and its name for messages, to the value that the record holds.
Reader = Callable[[Any, str], Any]
Kind = TypeVar("Kind", bound=msgspec.Struct)

STRICT_TYPES: dict[str, type[PlanRecord]] = {"plan": Plan, "look": Look, "retract": Retract}


def strict_record(session: str, fields: Mapping[str, Any]) -> PlanRecord:
    return _struct(STRICT_TYPES[fields["type"]], {**fields, "session": session}, f"a {fields['type']}")


def _struct(kind: type[Kind], fields: object, what: str, path: str = "") -> Kind:
    if not isinstance(fields, Mapping):
        raise Refusal("invalid_field", f"{what} must be an object, not {shown(fields)}")
    known = kind.__struct_fields__
    for name in fields:
        if name not in known:
            nearest = suggestion(name, known) or f"; it takes {', '.join(known)}"
            raise Refusal("invalid_field", f"{what} has no field {shown(name)}{nearest}")
    for name in known[: len(known) - len(kind.__struct_defaults__)]:
        if fields.get(name) is None:
            raise Refusal("invalid_field", f"{path}{name} is missing")
    return kind(**{name: _READERS[name](value, path + name) for name, value in fields.items() if value is not None})


def _name(value: Any, what: str) -> str:
    return as_name(without_numpy(value), what)


def _text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise Refusal("invalid_field", f"{what} must be a string, not {shown(value)}")
    if value.encode(errors="ignore").decode() != value:
        raise Refusal("invalid_field", f"{what} is not valid Unicode: {shown(value)}")
    return str(value)


def _list_of(read: Reader) -> Reader:
    def read_all(value: Any, what: str) -> list[Any]:
        if not isinstance(value, list):
            raise Refusal("invalid_field", f"{what} must be a list, not {shown(value)}")
        return [read(item, f"{what}[{index}]") for index, item in enumerate(value)]

    return read_all


def _by_arm(value: Any, what: str) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise Refusal("invalid_field", f"{what} must map each arm's name to a number, not be {shown(value)}")
    return {_name(arm, f"an arm in {what}"): checked_number(n, f"{what}[{shown(arm)}]") for arm, n in value.items()}


def _groups(value: Any, what: str) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise Refusal("invalid_field", f"{what} must map a layer's name to its value, not be {shown(value)}")
    return {
        _name(layer, f"a layer in {what}"): _name(group, f"{what}[{shown(layer)}]")
        for layer, group in value.items()
        if group is not None and group != ""
    }


_READERS: dict[str, Reader] = {
    **dict.fromkeys(("type", "session", "experiment", "name", "variant", "metric"), _name),
    **dict.fromkeys(("margin", "weight", "earliest", "harm_alpha", "margin_alpha"), checked_number),
    **dict.fromkeys(("progress", "estimate", "std_error"), checked_number),
    **dict.fromkeys(("variants", "dropped"), _list_of(_name)),
    **dict.fromkeys(("split", "users"), _by_arm),
    **dict.fromkeys(("date", "reason"), _text),
    "metrics": _list_of(lambda value, what: _struct(PlannedMetric, value, what, f"{what}.")),
    "results": _list_of(lambda value, what: _struct(Estimate, value, what, f"{what}.")),
    "role": lambda value, what: one_of(value, what, get_args(Role)),
    "good": lambda value, what: one_of(value, what, get_args(Direction)),
    "groups": _groups,
    "meta": lambda value, what: checked_meta(value),
    **dict.fromkeys(("stopped", "relative"), checked_switch),
}
