"""A whole table in one JSON object, as pandas, polars and R write a data frame. A row's line is its number, from 1."""

import json
from collections.abc import Sequence
from typing import Any

from layerfdr.sources.files.layout.header import evidence_named
from layerfdr.sources.files.options import ReadOptions

#: The names, and the rows. The index, if it says more than a row's number, is a first column with no name.
Frame = tuple[list[str], list[Sequence[Any]]]


def read_frame(value: bytes, options: ReadOptions) -> Frame | None:
    """None for any other JSON, such as a record, which always has a field that is no list or object."""
    try:
        fields = json.loads(value)
        json.dumps(fields, ensure_ascii=False).encode()  # a lone surrogate is no text
    except (ValueError, RecursionError):
        return None
    if not (isinstance(fields, dict) and fields and _all(fields.values(), list | dict)):
        return None
    data = fields.get("data")
    if isinstance(data, list) and "schema" in fields and _all(data, dict):
        return _of_objects(data, range(len(data)))
    if isinstance(data, list) and isinstance(names := fields.get("columns"), list) and _all(data, list):
        return _indexed(list(map(str, names)), data, fields.get("index", ()))
    if _all(fields.values(), list):
        is_even = len({len(column) for column in fields.values()}) == 1
        return (list(fields), list(zip(*fields.values(), strict=True))) if is_even else None
    if not _all(fields.values(), dict):
        return None
    inner = list({key: None for part in fields.values() for key in part})
    if len(inner) * len(fields) > len(value):  # their keys have too little in common for a table
        return None
    by_row = evidence_named(inner, options) and not evidence_named(list(fields), options)
    index = list(fields) if by_row else inner
    if all(map(str.isdecimal, index)) and index != sorted(index, key=lambda label: (len(label), label)):
        options.note("its rows are taken as they stand, not by their index; --order-by 1 follows the index")
    if by_row:
        return _of_objects(list(fields.values()), index)
    return _indexed(list(fields), [[column.get(key) for column in fields.values()] for key in inner], inner)


def _all(values: Any, kind: Any) -> bool:
    return all(isinstance(value, kind) for value in values)


def _of_objects(rows: list[dict[str, Any]], index: Any) -> Frame:
    names = list({name: None for row in rows[:100] for name in row})[:1000]
    return _indexed(names, [[row.get(name) for name in names] for row in rows], index)


def _indexed(names: list[str], rows: list[Any], index: Any) -> Frame:
    if len(index) != len(rows) or list(map(str, index)) == list(map(str, range(len(rows)))):
        return names, [row or [None] for row in rows]
    return ["", *names], [[label, *row] for label, row in zip(index, rows, strict=True)]
