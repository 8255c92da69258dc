"""What analysts' tools hand to the library, as plain values. No record on a topic passes through here."""

import struct
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from math import isfinite, nan
from typing import Any
from uuid import UUID

#: SciPy and R can return a p-value up to this, by rounding; in single precision too.
NEARLY_ONE = 1 + 1e-6

#: By the names of their types, so that neither pandas nor NumPy is imported.
_EMPTY = ("NAType", "NaTType", "MaskedConstant")
_LABELS = ("Interval", "Period")


def at_most_one(p_value: float) -> float:
    return 1.0 if 1 < p_value <= NEARLY_ONE else p_value


def plain(value: Any) -> Any:
    """A scalar of NumPy, pandas or Arrow as Python's; None for each of their ways to say that it is missing."""
    if type(value).__name__ in _EMPTY:
        return None
    if hasattr(value, "as_py"):
        return value.as_py()
    if getattr(value, "shape", None) != ():
        return value
    if getattr(value, "mask", False):
        return None
    if value.dtype.kind in "mM":  # nanoseconds would come out as an integer
        value = value.astype(f"{value.dtype.kind}8[us]")
    return value.item()


def as_number(value: Any) -> Any:
    """One that is missing becomes NaN, which is refused: None would mean that other evidence is to be used."""
    if value is None or type(value) is float:
        return value
    value = plain(value)
    return nan if value is None else float(value) if isinstance(value, Decimal) and value.is_finite() else value


def as_p_value(value: Any) -> Any:
    value = as_number(value)
    return at_most_one(value) if isinstance(value, float) else value


def as_label(value: Any) -> Any:
    """An id or a group, as a table would give it, whichever type its column has. What is no label stays as it is."""
    if type(value) in (str, int):
        return value
    value = plain(value)
    if isinstance(value, Enum):
        return as_label(value.value)
    if isinstance(value, float):
        return None if value != value else _float_label(value)
    if isinstance(value, datetime) and value.time() == time() and not value.tzinfo:
        return date.isoformat(value)
    if isinstance(value, timedelta):
        return str(timedelta(seconds=value.total_seconds()))
    if isinstance(value, date | time | Decimal | UUID) or type(value).__name__ in _LABELS:
        return str(value)
    if isinstance(value, tuple):  # a key of several columns
        parts = [as_label(part) for part in value]
        return None if None in parts else "/".join(map(str, parts))
    return value


def as_group(value: Any) -> Any:
    label = as_label(value)
    return str(label) if isinstance(label, bool) else label


def _float_label(value: float) -> str | float:
    if abs(value) > 2**53:  # neighbouring integers have become one
        return value
    return str(int(value)) if value.is_integer() else repr(_as_typed(value))


def _as_typed(value: float) -> float:
    """0.1 again, for a 0.1 that has been through single precision."""
    if isfinite(value) and abs(value) < 1e38 and _single(value) == value:
        return next(short for digits in range(1, 10) if _single(short := float(f"{value:.{digits}g}")) == value)
    return value


def _single(value: float) -> float:
    return float(struct.unpack("f", struct.pack("f", value))[0])


def as_mapping(row: Any) -> Any:
    """The cells of a frame's row, by column. What is no row stays as it is."""
    if row is None or isinstance(row, Mapping):
        return row
    if hasattr(row, "columns"):
        rows = rows_of(row) if len(row) == 1 else [row]
        return rows[0]
    if hasattr(row, "_asdict"):
        return row._asdict()
    if names := getattr(getattr(row, "dtype", None), "names", None):
        return {name: row[name] for name in names}
    return dict(row.items()) if hasattr(row, "items") else row


def rows_of(frame: Any) -> list[dict[str, Any]]:
    """Of polars, or else of pandas, with None for each of its ways to say that a cell is empty."""
    if hasattr(frame, "to_dicts"):
        return list(frame.to_dicts())
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def as_setting(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {plain(name): as_setting(part) for name, part in value.items()}
    if len(getattr(value, "shape", ())) == 1:
        value = list(value)
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    number = plain(value)
    return _as_typed(number) if type(number) is float and not isinstance(value, float) else number
