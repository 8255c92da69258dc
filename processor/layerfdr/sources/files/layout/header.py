"""Finding a table's header."""

from collections.abc import Callable, Sequence
from typing import Any

from layerfdr.sources.files.cells import as_text, is_missing, looks_numeric, roughly
from layerfdr.sources.files.column_names import SUMMARY_FIELDS, fold, holds, means, names_p_values, role, stems
from layerfdr.sources.files.options import ReadOptions

#: The header must be among this many rows that are not blank.
SAMPLE_ROWS = 100
_EVIDENCE = ("p_value", "z", "t", "e_value", "estimate", "std_error")

Sample = Sequence[tuple[int, Sequence[Any]]]


def find_header(sample: Sample, options: ReadOptions, loosely: bool = False) -> int | None:
    """The index of the widest row that names a column of evidence, above the first number in such a column.

    `loosely`, an adjusted or a doubtful p-value will do, so that the table is refused for the right reason.
    """
    candidates: dict[int, list[int]] = {}
    for n, (_, cells) in enumerate(sample):
        # R's row names have no header cell, so its numbers stand one further on.
        indexes = [at + (len(cells) == len(sample[m][1]) + 1) for m, found in candidates.items() for at in found]
        if any(at < len(cells) and looks_numeric(cells[at]) for at in indexes):
            break
        if found := evidence_named(cells, options):
            candidates[n] = found
        elif loosely and not any(map(looks_numeric, cells)) and any(map(role, _names_in(cells).values())):
            candidates[n] = [at for at, name in _names_in(cells).items() if role(name)]

    def rank(n: int) -> tuple[int, bool]:
        """A title may be as wide as the header, but has no numbers right below it."""
        return width(sample[n][1]), n + 1 < len(sample) and any(map(looks_numeric, sample[n + 1][1]))

    return max(candidates, key=rank, default=None)


def numbered(options: ReadOptions) -> list[int]:
    """The columns of the evidence, if flags give them all by number."""
    fields = SUMMARY_FIELDS if options.of_arms else _EVIDENCE
    given = [name for field in fields if (name := options.columns.get(field)) is not None]
    return [int(name[:9]) - 1 for name in given] if all(name.isdecimal() and int(name[:9]) for name in given) else []


def find_numbered(sample: Sample, options: ReadOptions) -> tuple[int, bool] | None:
    """Where flags give the evidence by number: the index of the first row of results, and if a header is above it."""
    if not (indexes := numbered(options)):
        return None

    def is_result(cells: Sequence[Any], test: Callable[[Any], bool]) -> bool:
        return len(cells) > max(indexes) and all(test(cells[at]) for at in indexes) and not _is_comment(cells)

    first = next((n for n, (_, cells) in enumerate(sample) if is_result(cells, is_evidence)), None)
    if first is None:
        return None
    cells = sample[first][1]
    if _numbers_columns(cells):
        options.note(f"line {sample[first][0]} only counts the columns, and so is read as the header")
        return first + 1, True
    # Results with no evidence may stand before it. They have some number, or at least say NA.
    while first and len(above := sample[first - 1][1]) == len(cells) and not _is_comment(above):
        says_so = is_result(above, lambda cell: is_missing(cell) and bool(as_text(cell)))
        if not (says_so or any(map(looks_numeric, above)) or (is_result(above, is_missing) and width(above) > 1)):
            break
        if evidence_named(above, ReadOptions()) and not says_so:
            break
        first -= 1
    above = sample[first - 1][1] if first else ()
    names_it = len(above) >= len(cells) - 1 and width(above) >= min(2, len(cells)) and not _is_comment(above)
    return first, names_it or find_header(sample[:first], options) is not None


def is_evidence(cell: Any) -> bool:
    return roughly(cell) is not None


def _is_comment(cells: Sequence[Any]) -> bool:
    return as_text(cells[0]).startswith(("# ", "##"))


def _numbers_columns(cells: Sequence[Any]) -> bool:
    """pandas calls columns that have no names 0, 1, 2."""
    texts = [as_text(cell) for cell in cells]
    texts = texts[not texts[0] :]
    return len(texts) > 1 and any(texts == [str(n + start) for n in range(len(texts))] for start in (0, 1))


def _names_in(cells: Sequence[Any]) -> dict[int, str]:
    return {at: cell for at, cell in enumerate(cells) if isinstance(cell, str) and len(cell) < 100}


def evidence_named(cells: Sequence[Any], options: ReadOptions) -> list[int]:
    names = _names_in(cells)
    if options.told_by:
        return [at for at, name in names.items() if fold(name) == options.told_by]
    if options.of_arms:
        return [at for at, name in names.items() if _is_of_an_arm(name, options)]
    fields = ["z", "e_value"]
    given = {fold(options.columns[field]) for field in _EVIDENCE if field in options.columns}
    given = {name for name in given if not name.isdecimal() or int(name[:9]) > len(cells)}
    for field, beside in (("std_error", "estimate"), ("t", "df")):  # alone, SE is as likely to be Sweden
        fields += [field] * any(means(beside, name) for name in names.values())
    return [
        at
        for at, name in names.items()
        if fold(name) in given or names_p_values(name) or any(means(field, name) for field in fields)
    ]


def _is_of_an_arm(name: str, options: ReadOptions) -> bool:
    words = [stem for affix in options.arm_affixes for stem in stems(name, affix)] if options.arm_affixes else [name]
    return any(holds(field, word, options) for field in SUMMARY_FIELDS for word in words)


def width(cells: Sequence[Any]) -> int:
    return sum(1 for cell in cells if as_text(cell))
