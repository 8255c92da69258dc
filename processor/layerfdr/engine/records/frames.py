"""An experiment's record from a Python caller's arguments, whose results may be a data frame."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from layerfdr.engine.records.fields import NUMBER_FIELDS, experiment_from_fields, groups_in_row, tidied
from layerfdr.engine.records.kinds import Experiment
from layerfdr.engine.records.scalars import rows_of
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.stats.diagnostics.p_values import warn, warn_of_values

_FIELDS = ("id", "groups", *NUMBER_FIELDS, "alternative", "weight", "meta", "layer_p_values")
_LIKE_P_VALUE = re.compile(r"p([ ._-]?val(ue)?s?)?|pr?>.*|pr\(>.*", re.I)


def experiment_from_keywords(
    session: str, name: object, results: Any, fields: Mapping[str, Any], layers: Sequence[str] | None = None
) -> Experiment:
    """To a Python caller, an unknown field is a typo rather than something to ignore."""
    columns = list(map(str, results.columns)) if hasattr(results, "columns") else None
    if columns is not None:
        results = [_from_row(row, layers) for row in rows_of(results)]
    elif isinstance(results, Iterable) and not isinstance(results, str | Mapping):
        results = list(results)
        for field in (field for result in results if isinstance(result, Mapping) for field in result):
            if field not in _FIELDS:
                raise TypeError(f"a result has no field {field!r}{suggestion(field, _FIELDS)}")
    if isinstance(results, list):
        results = [tidied(result, layers) if isinstance(result, Mapping) else result for result in results]
    record = experiment_from_fields(session, tidied({"experiment": name, "results": results, **fields}, layers))
    if columns and record.progress > 0 and not record.stopped and not _has_evidence(columns):
        raise Refusal(
            "invalid_field",
            f"the frame has no column of evidence among {shown(columns)}: name one p_value, z or e_value, or two "
            "estimate and std_error. A plan, which has none, needs progress=0",
        )
    if columns and "p_value" not in columns and _has_evidence(columns):
        for column in filter(_LIKE_P_VALUE.fullmatch, columns):
            warn(f"the frame's column {shown(column)} is passed over, and p-values are worked out: name it p_value")
    if len(record.results) > 1:
        warn_of_values([p for result in record.results if (p := result.p_value) is not None and 0 <= p <= 1])
    return record


def _from_row(row: dict[str, Any], layers: Sequence[str] | None) -> dict[str, Any]:
    """A column that is no field may be a group."""
    cells = {name: cell for name, cell in row.items() if cell is not None and not _is_nan(cell)}
    result = {name: cell for name, cell in cells.items() if name in _FIELDS}
    if not _has_evidence(result):
        result = {name: cell for name, cell in result.items() if name not in NUMBER_FIELDS}
    groups = groups_in_row({name: cell for name, cell in cells.items() if name not in _FIELDS}, layers)
    own = result.get("groups", {})
    return result | {"groups": groups | dict(own) if isinstance(own, Mapping) else own}


def _has_evidence(names: Iterable[str]) -> bool:
    given = {*names}
    return bool(given & {"p_value", "z", "e_value"}) or given >= {"estimate", "std_error"}


def _is_nan(cell: Any) -> bool:
    return isinstance(cell, float) and cell != cell
