"""Columns in and arrays out, for `Session.test_many`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from layerfdr.common.limits import as_name
from layerfdr.engine.memos import recall
from layerfdr.engine.records import Hypothesis
from layerfdr.engine.records.scalars import NEARLY_ONE, as_group, as_label, as_number
from layerfdr.engine.validation import admit
from layerfdr.errors import Refusal, shown
from layerfdr.stats import evidence
from layerfdr.stats.diagnostics.p_values import warn, warn_of_order, warn_of_values
from layerfdr.stats.settings import Settings


@dataclass(frozen=True)
class Decisions:
    """A row for each hypothesis, in the order given."""

    discovery: NDArray[np.bool_]
    #: For each layer, the level that it offered; NaN where it was not pending, or the row was a retry.
    levels: dict[str, NDArray[np.float64]]
    _index: Any = field(default=None, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.discovery)

    def to_pandas(self) -> Any:
        """`discovery` and each `<layer>.level`, on the index of the input, so that it joins back."""
        return import_module("pandas").DataFrame(self._columns(), index=self._index)

    def to_polars(self) -> Any:
        """The same columns, in the order of the input, with null for NaN."""
        return import_module("polars").DataFrame(self._columns(), nan_to_null=True)

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {"discovery": self.discovery} | {f"{layer}.level": each for layer, each in self.levels.items()}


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
    if e_values is None and settings.traits.needs_e_values:
        raise Refusal("invalid_field", f"{settings.method} takes e_values only")
    kind = "p_value" if e_values is None else "e_value"
    numbers = _numbers(p_values if e_values is None else e_values, kind)
    layers = settings.layers
    columns = {
        layer: _names(_column(groups, layer), as_group, f"the group in layer {shown(layer)}", len(numbers))
        for layer in layers
    }
    rows: Any = (
        (dict(zip(layers, row, strict=True)) for row in zip(*columns.values(), strict=True))
        if layers
        else repeat({}, len(numbers))
    )
    tested = numbers if e_values is None else list(map(evidence.from_e_value, numbers))
    checked: Iterable[Checked] = zip(repeat(None), repeat(0), tested, rows)
    if ids is not None:
        checked = _with_ids(settings, seen, _names(_keys(ids), as_label, "id", len(numbers)), kind, numbers, rows)
    warn_of_order(tested, lambda row: {layer: column[row] for layer, column in columns.items()})
    warn_of_values(tested)
    return checked


def _with_ids(
    settings: Settings, seen: Mapping[str, bytes], ids: list[str], kind: str, numbers: list[Any], rows: Any
) -> list[Checked]:
    checked: list[Checked] = []
    firsts: dict[str, int] = {}
    for n, (id, number, row) in enumerate(zip(ids, numbers, rows, strict=True)):
        p_value, fingerprint = admit(settings, Hypothesis("", id, groups=row, **{kind: number}))
        if id in seen:
            recall(id, seen[id], fingerprint)
        if firsts.setdefault(id, fingerprint) != fingerprint:
            raise Refusal("conflicting_id", f"row {n}: id {shown(id)} comes again with other evidence or groups")
        checked.append((id, fingerprint, p_value, row))
    return checked


def index_of(layers: Sequence[str], numbers: Any, groups: Any, ids: Any) -> Any:
    """The pandas index of the first column that has one. Warns if another has its labels in another order."""
    columns = {"the evidence": numbers, "ids": ids}
    columns |= {f"the groups of layer {shown(layer)}": _column(groups, layer) for layer in layers}
    indexes = {what: each.index for what, each in columns.items() if hasattr(each, "iloc")}
    first, index = next(iter(indexes.items()), ("", None))
    if indexes and hasattr(ids, "get_indexer"):  # an index itself
        indexes["ids"] = ids
    for what, other in indexes.items():
        if not other.equals(index) and len(other) == len(indexes[first]) and set(other) == set(indexes[first]):
            warn(
                f"{first} and {what} have the same index labels in another order, but are paired by position. "
                "Align them with .reindex(), or pass .to_numpy() if the positions are right."
            )
    return index


def as_arrays(found: list[bool], offered: list[float | None], layers: Sequence[str], index: Any) -> Decisions:
    """`offered` has each row's level in each layer, row after row."""
    levels = np.array(offered, dtype=np.float64).reshape(-1, len(layers))
    return Decisions(np.array(found, dtype=np.bool_), dict(zip(layers, levels.T, strict=True)), index)


def _numbers(column: Any, kind: str) -> list[Any]:
    is_plain = type(column) is list and set(map(type, column)) == {float}
    may_hide_gaps = hasattr(column, "filled") or (isinstance(column, list | tuple) and not is_plain)
    values = _cells(column) if may_hide_gaps else np.asarray(column)
    if values.dtype == object and values.ndim == 1:
        cells = [np.nan if value is None else as_number(value) for value in values.tolist()]
        if (row := next((n for n, cell in enumerate(cells) if type(cell) not in (float, int)), None)) is not None:
            raise Refusal("invalid_field", f"row {row}: {kind}s must be one column of numbers, not {shown(cells[row])}")
        values = np.array(cells)
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise Refusal("invalid_field", f"{kind}s must be one column of numbers")
    values = values.astype(np.float64)
    usable = (values >= 0) & ((values <= NEARLY_ONE) if kind == "p_value" else np.isfinite(values))
    if not usable.all():
        row = int(usable.argmin())
        cause = f"the {kind} is missing" if np.isnan(values[row]) else f"{values[row]} is no {kind}"
        raise Refusal("invalid_field", f"row {row}: {cause}")
    numbers: list[float] = (np.minimum(values, 1) if kind == "p_value" else values).tolist()
    return numbers


def _column(groups: Any, layer: str) -> ArrayLike:
    try:
        column: ArrayLike = groups[layer]
    except Exception:  # each data-frame library has its own error for a missing column
        raise Refusal("missing_group", f"groups has no column for layer {shown(layer)}") from None
    return column


def _keys(ids: Any) -> Any:
    """A frame of several columns gives a key of several parts."""
    if not hasattr(ids, "columns"):
        return ids
    return list(ids.iter_rows() if hasattr(ids, "iter_rows") else ids.itertuples(index=False, name=None))


def _cells(column: Any) -> NDArray[Any]:
    """As objects. NumPy's own conversion would drop a mask, and turn dates into integers."""
    if isinstance(column, np.ndarray):
        cells = list(column) if column.ndim == 1 and column.dtype.kind in "mM" else column.tolist()
    else:
        cells = column.to_list() if hasattr(column, "to_list") else column
    if isinstance(cells, list | tuple):
        return np.fromiter(cells, object, len(cells))
    return np.asarray(cells, dtype=object)


def _names(column: Any, label: Callable[[Any], Any], what: str, rows: int) -> list[str]:
    values = _cells(column)
    if values.shape != (rows,):
        raise Refusal("invalid_field", f"{what} needs one value for each of the {rows} rows")
    names = []
    for row, value in enumerate(values.tolist()):
        try:
            names.append(as_name(value if type(value) is str else label(value), what))
        except Refusal as refusal:
            raise Refusal(refusal.code, f"row {row}: {refusal}") from None
    return names
