"""An experiment's record from a Python caller's arguments, whose results may be a data frame."""

from collections.abc import Iterable, Mapping
from typing import Any

from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.records.fields import NUMBER_FIELDS, experiment_from_fields
from layerfdr.records.kinds import Experiment

_FIELDS = ("id", "groups", *NUMBER_FIELDS, "alternative", "weight", "meta", "layer_p_values")


def experiment_from_keywords(session: str, name: object, results: Any, fields: Mapping[str, Any]) -> Experiment:
    """To a Python caller, an unknown field is a typo rather than something to ignore."""
    columns = list(map(str, results.columns)) if hasattr(results, "columns") else None
    if columns is not None:
        results = [_from_row(row) for row in _rows(results)]
    elif isinstance(results, Iterable) and not isinstance(results, str | Mapping):
        results = list(results)
        for field in (field for result in results if isinstance(result, Mapping) for field in result):
            if field not in _FIELDS:
                raise TypeError(f"a result has no field {field!r}{suggestion(field, _FIELDS)}")
    record = experiment_from_fields(session, {"experiment": name, "results": results, **fields})
    if columns and record.progress > 0 and not record.stopped and not set(columns) & set(NUMBER_FIELDS):
        raise Refusal(
            "invalid_field",
            f"the frame has no column of evidence among {shown(columns)}: name one p_value, z or e_value, or two "
            "estimate and std_error. A plan, which has none, needs progress=0",
        )
    return record


def _rows(frame: Any) -> list[dict[str, Any]]:
    """Of polars, or else of pandas, with None for each of its ways to say that a cell is empty."""
    if hasattr(frame, "to_dicts"):
        return list(frame.to_dicts())
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def _from_row(row: dict[str, Any]) -> dict[str, Any]:
    """Each column that is no field is a group. The session ignores those that are not its layers."""
    cells = {name: cell for name, cell in row.items() if cell is not None and cell == cell}
    result = {name: cell for name, cell in cells.items() if name in _FIELDS}
    if not result.keys() & {"p_value", "z", "e_value"} and not result.keys() >= {"estimate", "std_error"}:
        result = {name: cell for name, cell in result.items() if name not in NUMBER_FIELDS}
    groups, own = {str(name): cell for name, cell in cells.items() if name not in _FIELDS}, result.get("groups", {})
    return result | {"groups": groups | dict(own) if isinstance(own, Mapping) else own}
