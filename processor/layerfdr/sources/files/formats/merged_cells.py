"""Cells of a workbook that are merged down a column, as pandas and people do with a group that comes again."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import IO, Any

from layerfdr.sources.files.options import FileError, Grid

_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})["']""")
_MOST = 2**20

#: By first line, each merge's column and last line.
Merges = dict[int, list[tuple[int, int]]]


def read_merges(xml: IO[bytes]) -> Merges:
    """They follow a sheet's rows, and openpyxl does not give them while it streams."""
    from openpyxl.utils import column_index_from_string

    merges: Merges = defaultdict(list)
    count, rest = 0, b""
    while piece := xml.read(2**20):
        text, _, rest = (rest[-200:] + piece).rpartition(b">")
        for column, first, last in _MERGE.findall(text) if b"mergeCell" in text else ():
            if int(last) > int(first):
                merges[int(first)].append((column_index_from_string(column.decode()) - 1, int(last)))
                if (count := count + 1) > _MOST:
                    raise FileError(f"its merged cells exceed the limit of {_MOST:,}; save it as CSV")
    return merges


def filled_down(rows: Grid, merges: Merges, header_line: int, evidence: Collection[int]) -> Grid:
    """Below the header, a merged cell counts in each of its rows. Evidence does not: it is of one test."""
    held: dict[int, tuple[int, Any]] = {}
    for line, cells in rows:
        if held := {at: each for at, each in held.items() if each[0] >= line}:
            cells = [*cells, *[None] * (max(held) + 1 - len(cells))]
            for at, (_, value) in held.items():
                cells[at] = value
        for at, last in merges.get(line, ()) if line > header_line else ():
            if at < len(cells) and at not in evidence:
                held[at] = last, cells[at]
        yield line, cells
