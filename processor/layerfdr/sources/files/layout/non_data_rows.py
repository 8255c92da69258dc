"""Rows of a table that are no results: comments, rules, repeated headers and totals."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from layerfdr.sources.files.cells import as_text, looks_numeric
from layerfdr.sources.files.column_names import fold
from layerfdr.sources.files.layout.header import width
from layerfdr.sources.files.options import FileError

TOTAL = re.compile(r"(((grand|sub)[ -]?)?totals?( général)?|gesamt)( \(.*\))?:?", re.I)
#: In a layer's column, these are the names of groups.
_AGGREGATE = re.compile(r"(sum|summe|average|mean|count):?", re.I)
_EITHER = re.compile(rf"\s*(?:{TOTAL.pattern}|{_AGGREGATE.pattern})", re.I)


def is_non_data_row(names: list[str], line: int, cells: Sequence[Any]) -> bool:
    """A comment, Markdown's fence, a rule of dashes, or the header again, where files were joined."""
    texts = [as_text(cell) for cell in cells]
    is_comment = texts[0].startswith(("# ", "##", "```")) and "###" not in texts[0]
    is_rule = len(texts) > 1 and all(re.fullmatch("(:?[-=]{3,}:?)?", text) for text in texts) and width(texts) > 1
    if texts != names and len({*map(fold, texts)} & {*map(fold, names)} - {""}) > 1:
        raise FileError(f"line {line} is a second header, with other columns than the first; split the file there")
    return is_comment or is_rule or texts == names


def looks_like_totals(names: list[str], cells: Sequence[Any], is_layer: Callable[[int], bool]) -> bool:
    """Its first cell that is not empty says so, and none of the others is a name."""
    if type(first := cells[0]) is str and first and names[0] and not _EITHER.match(first):
        return False
    for at, cell in enumerate(cells):
        if cell and (at or names[0] or not looks_numeric(cell)):  # past an unnamed index
            if type(cell) is not str:
                return False
            if not (TOTAL.fullmatch(cell.strip()) or (_AGGREGATE.fullmatch(cell.strip()) and not is_layer(at))):
                return False
            rest = (as_text(other).lower() for other in cells[at + 1 :])
            return all(text in ("", "-", "all") or text[0] in "#=" or looks_numeric(text) for text in rest)
    return False
