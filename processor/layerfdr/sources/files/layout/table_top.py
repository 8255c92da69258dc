"""The top of a table: its names, from one row, from several or from none, and its first results."""

import re
from collections.abc import Sequence
from itertools import chain, islice
from typing import Any, Literal, NamedTuple

from layerfdr.sources.files.cells import as_text, is_lost, is_missing, looks_numeric
from layerfdr.sources.files.layout.column_shift import check_not_too_wide, has_row_names
from layerfdr.sources.files.layout.header import (
    SAMPLE_ROWS,
    Sample,
    evidence_named,
    find_header,
    find_numbered,
    is_evidence,
    width,
)
from layerfdr.sources.files.layout.lookahead import with_a_p_value
from layerfdr.sources.files.options import FileError, Grid, ReadOptions

#: named: the first row is surely the header. sheet: each cell has a fixed position. delimited: a cell's position is
#: found by counting. spaced: the same, but an empty cell leaves no trace.
Layout = Literal["named", "sheet", "delimited", "spaced"]

_UNIT = re.compile(
    r"[(\[<].*[)\]>]|[%$€£#°‰].{0,3}|\w{1,6}(/\w{1,6})+|[kmµμnc]?[gmlsM]|pp|units?|unitless|dimensionless|n|counts?|min"
    r"|h|hours?|days?|years?|usd|eur|gbp|percent|ratio|prob(ability)?|number|numeric"
    r"|text|string|mmhg|sec(ond)?s?|weeks?|months?|float(64)?|int(eger|64)?|f64|i64|log2",
    re.I,
)


class TableTop(NamedTuple):
    names: list[str]
    #: For each column, what the rows above its name say of it.
    headings: list[str]
    sample: Sample
    #: All the rows below the header, from the first of the sample on.
    rows: Grid


def read_top(grid: Grid, options: ReadOptions, layout: Layout) -> TableTop:
    top = list(islice(grid, SAMPLE_ROWS))
    if not top:
        raise FileError("it is empty")
    if layout == "named":
        return _table_top([as_text(cell) for cell in top[0][1]], [""] * len(top[0][1]), top[1:], grid)
    first, has_header = find_numbered(top, options) or (len(top), True)
    if not has_header:
        options.note(f"it has no header, so line {top[first][0]} is its first result")
        lengths = [len(cells) for _, cells in top[first:]]
        blank = [""] * (max(lengths) if layout == "sheet" else max(lengths, key=lengths.count))
        return TableTop(blank, blank, top[first:], chain(top[first:], grid))

    at = _header_among(top, first, options)
    end = at + 1
    while end < len(top) - 1 and _continues(top[end - 1][1], top[end][1], options, layout):
        end += 1
    names, headings = _merged([cells for _, cells in top[max(at - 1, 0) : end]], own=end - at)
    if end < len(top) and _holds_units(top[end][1], [cells for _, cells in top[end + 1 :]]):
        options.note(f"line {top[end][0]} is left out as a row of units")
        end += 1
    sample = top[end:]
    if layout != "sheet":
        if has_row_names(names, [cells for _, cells in sample], options):
            names, headings = ["", *names], ["", *headings]
        grid = check_not_too_wide(names, sample, grid)
    return _table_top(names, headings, sample, grid)


def _table_top(names: list[str], headings: list[str], first: Sample, rest: Grid) -> TableTop:
    sample, rest = with_a_p_value(names, first, rest)
    return TableTop(names, headings, sample, chain(first, rest))


def _header_among(top: Sample, first: int, options: ReadOptions) -> int:
    for loosely in (False, True):
        if (at := find_header(top[: first + 1], options, loosely)) is not None and at < first:
            return at
    if first < len(top):
        return max(range(first), key=lambda n: (width(top[n][1]), n))
    return max(range(len(top)), key=lambda n: min(width(top[n][1]), width(top[-1][1]) - 1, 3))


def _continues(above: Sequence[Any], cells: Sequence[Any], options: ReadOptions, layout: Layout) -> bool:
    """Whether a row holds more names: SPSS's under a heading, or those of a pandas index under its columns'."""
    if any(map(is_evidence, cells)) or len(cells) > len(above):
        return False
    pairs = [(as_text(upper), as_text(lower)) for upper, lower in zip(above, cells, strict=False) if as_text(lower)]
    if evidence_named(cells, options):
        return not as_text(cells[0]) or (
            as_text(cells[0]) == as_text(above[0]) and any(not upper for upper, _ in pairs)
        )
    leading = next((at for at, cell in enumerate(above) if as_text(cell)), 0)
    # In a file, a lone name could be a result with empty cells. In print, those would say NaN.
    return leading > (layout != "spaced") and width(cells[:leading]) == len(pairs) == leading


def _merged(rows: list[Sequence[Any]], own: int) -> tuple[list[str], list[str]]:
    """A name is its column's lowest text in the last `own` rows. A heading runs on to the right, up to the next."""
    length = max(map(len, rows[-own:]))
    names, headings = [""] * length, [""] * length
    for n, cells in enumerate(rows):
        heading = ""
        for at in range(length):
            text = as_text(cells[at]) if at < len(cells) else ""
            heading = text or heading
            if n >= len(rows) - own:
                names[at] = text or names[at]
            elif width(cells) > 1:  # and so is no title
                headings[at] = heading
    return names, headings


def _holds_units(cells: Sequence[Any], below: list[Sequence[Any]]) -> bool:
    """A result whose test failed has no numbers either, but has an id, and no units."""
    texts = [as_text(cell) for cell in cells]
    numeric = [any(at < len(row) and looks_numeric(row[at]) for row in below) for at in range(len(texts))]
    above_numbers = [text for text, is_numeric in zip(texts, numeric, strict=True) if is_numeric]
    if any(is_evidence(text) and text != "1" for text in above_numbers):
        return False
    units = [text for text in above_numbers if _UNIT.fullmatch(text) and not is_missing(text)]
    has_label = any(text.strip("-–—") and not _UNIT.fullmatch(text) for text in texts[:1] if not numeric[0])
    if has_label or "1" in above_numbers[:1]:
        has_dash = any(text in ("-", "–", "—") for text in above_numbers)
        return len(units) + has_dash > 1 or (bool(units) and units[0][0] in "([<")
    return bool(units) or (not numeric[0] and not all(is_missing(text) or is_lost(text) for text in above_numbers))
