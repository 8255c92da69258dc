"""`--keep-columns`: a row's other cells, as the `meta` that its decision echoes."""

from collections.abc import Collection, Sequence
from math import isfinite
from typing import Any

import orjson

from layerfdr.common.limits import MAX_RESULT_META_BYTES
from layerfdr.sources.files.cells import as_text
from layerfdr.sources.files.options import FileError


class MetaColumns:
    def __init__(self, names: Sequence[str], shown_already: Collection[int | None], of_experiments: bool) -> None:
        self._of_experiments = of_experiments
        #: The column of each field. One that has no name, or another's, goes by its number.
        self._columns: dict[str, int] = {}
        for at, name in enumerate(names):
            if at not in shown_already:
                field = name or f"column {at + 1}"
                while field in self._columns:
                    field += f" ({at + 1})"
                self._columns[field] = at

    def meta(self, line: int, cells: Sequence[Any]) -> dict[str, Any]:
        meta = {field: _as_json(cells[at]) for field, at in self._columns.items()}
        if self._of_experiments and (size := len(orjson.dumps(meta))) > MAX_RESULT_META_BYTES:
            raise FileError(
                f"line {line}: its other columns take {size:,} bytes, and a result in an experiment can carry "
                f"{MAX_RESULT_META_BYTES:,}. Remove the long ones, or leave out --keep-columns."
            )
        return meta


def _as_json(cell: Any) -> Any:
    is_number = (type(cell) is float and isfinite(cell)) or (type(cell) is int and abs(cell) < 2**63)
    return cell if is_number or cell is None or type(cell) is bool else as_text(cell)
