"""Whether the names of a delimited file stand over the right cells, where the header and the rows differ in length."""

import re
from collections.abc import Sequence
from typing import Any

from layerfdr.errors import shown
from layerfdr.sources.files.cells import as_text, is_missing, looks_numeric, roughly
from layerfdr.sources.files.column_names import means, names_p_values
from layerfdr.sources.files.layout.header import Sample, width
from layerfdr.sources.files.layout.header_fit import HeaderFit
from layerfdr.sources.files.layout.lookahead import read_ahead
from layerfdr.sources.files.options import FileError, Grid, ReadOptions

_FRACTION = re.compile(r"-?\d*\.\d+(e-?\d+)?")


def has_row_names(names: list[str], rows: list[Sequence[Any]], options: ReadOptions) -> bool:
    """R's `write.table` gives row names no header cell. A last delimiter, or decimal commas, lengthen rows too."""
    texts = [[as_text(cell) for cell in cells] for cells in rows if len(cells) >= min(len(names), 3)]
    texts = [row for row in texts if row != names and not row[0].startswith("# ")]
    if not texts or not names[0] or len({row[0] for row in texts}) < len(texts):
        return False
    longer = [row for row in texts if len(row) == len(names) + 1]
    if len(longer) == len(texts) and any(row[-1] for row in longer):
        if means("label", names[0]) and all(_FRACTION.fullmatch(row[1]) for row in texts):
            return False  # no id is a fraction, so it is a later cell that holds the delimiter
        has_points = any(_FRACTION.fullmatch(text) for row in texts for text in row)
        return has_points or not all(re.search(r"(^|,)-?\d+,\d+([eE][-+]?\d+)?(,|$)", ",".join(row)) for row in texts)
    return _is_shifted(names, texts, 3 * len(longer) >= len(texts), options)


def _is_shifted(names: list[str], rows: list[list[str]], are_longer: bool, options: ReadOptions) -> bool:
    """The last column may be empty, its empty cells may have been trimmed, or the header may end with a delimiter."""
    firsts = [row[0] for row in rows]
    are_text = not any(roughly(text) is not None or is_missing(text) for text in firsts)
    are_whole = all(map(str.isdecimal, firsts))  # the numbers of the rows that were kept, or Entrez ids
    stays, moves = (HeaderFit(names, rows, shift, options) for shift in (0, 1))
    if not (are_text or are_whole) or not moves.has_evidence():
        return False
    if are_text and (means("measure", names[0]) or names_p_values(names[0])):
        return True
    if stays.outdoes(moves):
        return False
    if not (are_longer or (not names[-1] and any(row[len(names) - 1 :] != [""] for row in rows))):
        return stays.misfits() > moves.misfits() and are_text and means("measure_or_label", names[0])
    if moves.misfits() > stays.misfits() or _is_named_by_a_flag(names[0], options):
        return not stays.has_evidence() and not means("label", names[0])
    if not stays.has_evidence() or (stays.misfits() > moves.misfits() and means("measure_or_label", names[0])):
        return True
    if means("label", names[0]) and stays.misfits() == moves.misfits():
        return False
    raise FileError(
        f"its header has {width(names)} cells, and its rows have {max(map(len, rows))}. Is {shown(firsts[0])} a "
        f"row name, or does it belong to {shown(names[0])}? Give the first column a name in the header; or, if it "
        f"is {shown(names[0])}, say so with --id-column and that name."
    )


def _is_named_by_a_flag(name: str, options: ReadOptions) -> bool:
    labels = (options.columns.get(field, "") for field in ("experiment", "arm", "session"))
    return any(name in given.split(",") for given in (*options.id_columns, *labels, *options.layer_columns.values()))


def must_be_whole(sample: Sample, length: int, evidence: int) -> bool:
    """Some programs leave off a row's last cells if they are empty. Where most rows are whole, and numbers follow
    the evidence, a short row may instead have lost a cell, and have another number in the evidence's place.
    """
    whole = [cells for _, cells in sample if len(cells) == length]
    following = (cell for cells in whole for cell in cells[evidence + 1 : evidence + 2])
    return len(whole) >= len(sample) / 2 and any(map(looks_numeric, following))


def check_not_too_wide(names: list[str], sample: Sample, rest: Grid) -> Grid:
    """Returns the rest, some of which it may have had to read."""
    named = max((at + 1 for at, name in enumerate(names) if name), default=0)
    longest = max((len(cells) for _, cells in sample), default=named)
    if longest < named:
        ahead, rest = read_ahead(rest, until=lambda cells: len(cells) >= named)
        longest = max([longest, *(len(cells) for _, cells in ahead)])
    if longest < named:
        raise FileError(
            f"its header has {named} cells, but its rows have at most {longest}, so there is no telling which name "
            "has no column. Remove that name, or give each row a cell for it; or name the --delimiter."
        )
    return rest
