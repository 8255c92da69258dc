"""A `plan`, `look` or `retract` from a Python caller's arguments, whose lists may be data frames."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any

from layerfdr.engine.records.kinds import Estimate, Look, Plan, PlanRecord, Retract
from layerfdr.engine.records.scalars import as_group, as_label, as_mapping, as_number, plain, rows_of
from layerfdr.engine.records.strict import strict_record
from layerfdr.errors import Refusal, shown, suggestion

_EVIDENCE = ("estimate", "std_error")


def plan_from_arguments(session: str, name: object, metrics: Any, **fields: Any) -> Plan:
    if hasattr(metrics, "columns"):
        metrics = [_metric_in(row) for row in _filled_cells(metrics)]
    record = _record("plan", session, name, {"metrics": metrics, **fields})
    assert isinstance(record, Plan)
    return record


def look_from_arguments(session: str, name: object, results: Any, **fields: Any) -> Look:
    if hasattr(results, "columns"):
        columns = list(map(str, results.columns))
        for field in Estimate.__struct_fields__:
            if field not in columns:
                raise Refusal("invalid_field", f"the frame has no column {shown(field)}{suggestion(field, columns)}")
        results = [_estimate_in(row) for row in _filled_cells(results)]
    record = _record("look", session, name, {"results": results, **fields})
    assert isinstance(record, Look)
    return record


def retract_from_arguments(session: str, name: object, **fields: Any) -> Retract:
    record = _record("retract", session, name, fields)
    assert isinstance(record, Retract)
    return record


def _record(kind: str, session: str, name: object, fields: Mapping[str, Any]) -> PlanRecord:
    return strict_record(session, _tidied({"type": kind, "experiment": name, **fields}))


def _filled_cells(frame: Any) -> list[dict[str, Any]]:
    return [{name: cell for name, cell in row.items() if cell is not None and cell == cell} for row in rows_of(frame)]


def _metric_in(row: dict[str, Any]) -> dict[str, Any]:
    """As in a file of metrics, the name may stand in the column `metric`. Any other column is refused."""
    return {"name" if name == "metric" and "name" not in row else name: cell for name, cell in row.items()}


def _estimate_in(row: dict[str, Any]) -> dict[str, Any]:
    """Other columns are passed over, and a row that lacks either figure has no evidence."""
    fields = ("variant", "metric", *(_EVIDENCE if row.keys() >= {*_EVIDENCE} else ()))
    return {field: row.get(field) for field in fields}


def _tidied(fields: Any) -> Any:
    """As JSON would have them. What cannot be tidied is passed on, to be refused by name."""
    if not isinstance(fields, Mapping):
        return fields
    return {name: _TIDIERS[name](value) if name in _TIDIERS else value for name, value in fields.items()}


def _each(tidy: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def tidy_all(items: Any) -> Any:
        return list(map(tidy, items)) if isinstance(items, Iterable) and not isinstance(items, str | Mapping) else items

    return tidy_all


def _by_name(tidy: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def tidy_all(cells: Any) -> Any:
        cells = as_mapping(cells)
        return {as_label(name): tidy(cell) for name, cell in cells.items()} if isinstance(cells, Mapping) else cells

    return tidy_all


def _as_date(value: Any) -> Any:
    value = plain(value)
    return value.isoformat() if isinstance(value, date) else value


_NUMBERS = (*_EVIDENCE, "margin", "weight", "earliest", "harm_alpha", "margin_alpha", "progress")
_TIDIERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("experiment", "name", "variant", "metric"), as_label),
    **dict.fromkeys(_NUMBERS, as_number),
    **dict.fromkeys(("variants", "dropped"), _each(as_label)),
    **dict.fromkeys(("metrics", "results"), _each(_tidied)),
    **dict.fromkeys(("split", "users"), _by_name(as_number)),
    "groups": _by_name(as_group),
    "date": _as_date,
}
