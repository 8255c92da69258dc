"""Finding a table's header."""

import re
from collections.abc import Sequence
from typing import Any

from layerfdr.files.cells import as_text, looks_numeric
from layerfdr.files.names import SUMMARY_FIELDS, fold, holds, means, stems
from layerfdr.files.options import ReadOptions

#: The header must be among this many rows that are not blank.
SAMPLE_ROWS = 100


def find_header(sample: Sequence[tuple[int, Sequence[Any]]], options: ReadOptions) -> int | None:
    """The index of the widest row that names a column of evidence, above the first number in such a column."""
    candidates: dict[int, list[int]] = {}
    for n, (_, cells) in enumerate(sample):
        # R's row names have no header cell, so its numbers stand one further on.
        places = [at + (len(cells) == len(sample[m][1]) + 1) for m, found in candidates.items() for at in found]
        if any(at < len(cells) and looks_numeric(cells[at]) for at in places):
            break
        if found := _evidence_named(cells, options):
            candidates[n] = found

    def rank(n: int) -> tuple[int, bool]:
        """A title may be as wide as the header, but has no numbers right below it."""
        return width(sample[n][1]), n + 1 < len(sample) and any(map(looks_numeric, sample[n + 1][1]))

    return max(candidates, key=rank, default=None)


def _evidence_named(cells: Sequence[Any], options: ReadOptions) -> list[int]:
    names = {at: cell for at, cell in enumerate(cells) if isinstance(cell, str) and len(cell) < 100}
    if options.of_arms:
        return [at for at, name in names.items() if _is_of_an_arm(name, options)]
    fields = ["p_value", "z", "e_value"]
    given = {fold(options.columns[field]) for field in (*fields, "estimate", "std_error") if field in options.columns}
    if any(means("estimate", name) for name in names.values()):  # alone, SE is as likely to be Sweden
        fields.append("std_error")
    return [at for at, name in names.items() if fold(name) in given or any(means(field, name) for field in fields)]


def _is_of_an_arm(name: str, options: ReadOptions) -> bool:
    words = [stem for affix in options.arm_affixes for stem in stems(name, affix)] if options.arm_affixes else [name]
    return any(holds(field, word, options) for field in SUMMARY_FIELDS for word in words)


def width(cells: Sequence[Any]) -> int:
    return sum(1 for cell in cells if as_text(cell))


def has_row_names(header: Sequence[Any], rows: list[Sequence[Any]]) -> bool:
    """R's `write.table` gives row names no header cell. Decimal commas without quotes also make rows longer."""
    if not rows or any(len(cells) != len(header) + 1 for cells in rows):
        return False
    texts = [[as_text(cell) for cell in cells] for cells in rows]
    has_points = any(re.fullmatch(r"-?\d*\.\d+(e-?\d+)?", text) for row in texts for text in row)
    split_numbers = all(re.search(r"(^|,)-?\d+,\d+([eE][-+]?\d+)?(,|$)", ",".join(row)) for row in texts)
    unique = len({row[0] for row in texts}) == len(rows)
    return unique and any(row[-1] for row in texts) and (has_points or not split_numbers)
