"""Columns in and arrays out, for `Session.test_many`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from layerfdr.errors import Refusal, shown
from layerfdr.ledger.checks import admit
from layerfdr.ledger.marks import recall
from layerfdr.limits import as_name
from layerfdr.records import Hypothesis
from layerfdr.stats import evidence
from layerfdr.stats.settings import Settings


@dataclass(frozen=True)
class Decisions:
    """A row for each hypothesis, in the order given."""

    discovery: NDArray[np.bool_]
    #: For each layer, the level that it offered; NaN where it was not pending, or the row was a retry.
    levels: dict[str, NDArray[np.float64]]

    def __len__(self) -> int:
        return len(self.discovery)


#: A hypothesis that has been checked: its id if it has one, its fingerprint, its p-value and its groups.
Checked = tuple[str | None, int, float, dict[str, str]]


def read_columns(
    settings: Settings,
    seen: Mapping[str, bytes],
    p_values: ArrayLike | None,
    e_values: ArrayLike | None,
    groups: Any,
    ids: ArrayLike | None,
) -> Iterable[Checked]:
    """Raises at once if a session with these settings, which has `seen` these ids, would refuse any row."""
    if (p_values is None) == (e_values is None):
        raise TypeError("test_many() takes either p_values or e_values")
    if e_values is None and settings.method == "e-lond":
        raise Refusal("invalid_field", "e-lond takes e_values only")
    field = "p_value" if e_values is None else "e_value"
    numbers = _numbers(p_values if e_values is None else e_values, field)
    layers = settings.layers
    columns = [_names(_column(groups, layer), f"the group in layer {shown(layer)}", len(numbers)) for layer in layers]
    rows: Any = (
        (dict(zip(layers, row, strict=True)) for row in zip(*columns, strict=True))
        if layers
        else repeat({}, len(numbers))
    )
    if ids is None:
        return zip(repeat(None), repeat(0), numbers if e_values is None else map(evidence.from_e_value, numbers), rows)

    checked: list[Checked] = []
    firsts: dict[str, int] = {}
    for n, (id, number, row) in enumerate(zip(_names(ids, "id", len(numbers)), numbers, rows, strict=True)):
        p_value, fingerprint = admit(settings, Hypothesis("", id, groups=row, **{field: number}))
        if id in seen:
            recall(id, seen[id], fingerprint)
        if firsts.setdefault(id, fingerprint) != fingerprint:
            raise Refusal("conflicting_id", f"row {n}: id {shown(id)} comes again with other evidence or groups")
        checked.append((id, fingerprint, p_value, row))
    return checked


def as_arrays(found: list[bool], offered: list[float | None], layers: Sequence[str]) -> Decisions:
    """`offered` has each row's level in each layer, row after row."""
    levels = np.array(offered, dtype=np.float64).reshape(-1, len(layers))
    return Decisions(np.array(found, dtype=np.bool_), dict(zip(layers, levels.T, strict=True)))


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
