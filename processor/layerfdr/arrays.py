"""Whole columns through a session's one step, with no record built for each row."""

from dataclasses import dataclass
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from layerfdr.errors import Refusal, shown
from layerfdr.ledger.checks import admit
from layerfdr.ledger.marks import recall
from layerfdr.limits import as_name
from layerfdr.records import Hypothesis
from layerfdr.stats import evidence

if TYPE_CHECKING:
    from layerfdr.session import Session


@dataclass(frozen=True)
class Decisions:
    """A row for each hypothesis, in the order given."""

    discovery: NDArray[np.bool_]
    #: For each layer, the level that it offered; NaN where it was not pending, or the row was a retry.
    levels: dict[str, NDArray[np.float64]]

    def __len__(self) -> int:
        return len(self.discovery)


def decide_columns(
    session: "Session", p_values: ArrayLike | None, e_values: ArrayLike | None, groups: Any, ids: ArrayLike | None
) -> Decisions:
    if (p_values is None) == (e_values is None):
        raise TypeError("test_many() takes either p_values or e_values")
    if e_values is None and session.settings.method == "e-lond":
        raise Refusal("invalid_field", "e-lond takes e_values only")
    field = "p_value" if e_values is None else "e_value"
    numbers = _numbers(p_values if e_values is None else e_values, field)
    layers = session.settings.layers
    columns = [_names(_column(groups, layer), f"the group in layer {shown(layer)}", len(numbers)) for layer in layers]
    rows: Any = (
        (dict(zip(layers, row, strict=True)) for row in zip(*columns, strict=True))
        if layers
        else repeat({}, len(numbers))
    )

    found: list[bool] = []
    offered: list[float | None] = []
    if ids is None:
        step, stepped = session.procedure.step, session.procedure.layers
        tested = numbers if e_values is None else map(evidence.from_e_value, numbers)
        for p_value, row in zip(tested, rows, strict=True):
            found.append(step(p_value, row, None))
            for layer in stepped:
                offered.append(layer.level)
    else:
        hypotheses = [
            Hypothesis(session.name, id, groups=row, **{field: number})
            for id, number, row in zip(_names(ids, "id", len(numbers)), numbers, rows, strict=True)
        ]
        _refuse_conflicts(session, hypotheses)
        for decision in map(session.decide, hypotheses):
            found.append(decision.discovery)
            offered += [part.level for part in decision.layers.values()] or [None] * len(session.procedure.layers)

    names = session.settings.all_layers
    levels = np.array(offered, dtype=np.float64).reshape(-1, len(names))
    return Decisions(np.array(found, dtype=np.bool_), dict(zip(names, levels.T, strict=True)))


def _numbers(column: ArrayLike | None, field: str) -> list[Any]:
    values = np.asarray(column)
    if values.dtype == object:
        values = np.array([np.nan if value is None else value for value in values.tolist()])
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise Refusal("invalid_field", f"{field}s must be one column of numbers")
    values = values.astype(np.float64)
    usable = (values >= 0) & ((values <= 1) if field == "p_value" else np.isfinite(values))
    if not usable.all():
        row = int(usable.argmin())
        raise Refusal("invalid_field", f"row {row}: {values[row]} is no {field}")
    numbers: list[float] = values.tolist()
    return numbers


def _column(groups: Any, layer: str) -> ArrayLike:
    try:
        column: ArrayLike = groups[layer]
    except Exception:  # each data-frame library has its own error for a missing column
        raise Refusal("missing_group", f"groups has no column for layer {shown(layer)}") from None
    return column


def _names(column: ArrayLike, what: str, rows: int) -> list[str]:
    values = np.asarray(column, dtype=object)
    if values.shape != (rows,):
        raise Refusal("invalid_field", f"{what} needs one value for each of the {rows} rows")
    names = []
    for row, value in enumerate(values.tolist()):
        try:
            names.append(as_name(value.item() if isinstance(value, np.generic) else value, what))
        except Refusal as refusal:
            raise Refusal(refusal.code, f"row {row}: {refusal}") from None
    return names


def _refuse_conflicts(session: "Session", hypotheses: list[Hypothesis]) -> None:
    firsts: dict[str, int] = {}
    for row, hypothesis in enumerate(hypotheses):
        id, (_, fingerprint) = hypothesis.id, admit(session.settings, hypothesis)
        if id in session.seen:
            recall(id, session.seen[id], fingerprint)
        if firsts.setdefault(id, fingerprint) != fingerprint:
            raise Refusal("conflicting_id", f"row {row}: id {shown(id)} comes again with other evidence or groups")
