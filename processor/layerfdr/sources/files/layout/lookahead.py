"""Looking a bounded way past a table's first rows, where those leave a doubt."""

from collections.abc import Callable, Sequence
from itertools import chain, islice
from typing import Any

from layerfdr.sources.files.cells import as_text, roughly
from layerfdr.sources.files.column_names import is_weak, names_p_values
from layerfdr.sources.files.layout.header import Sample
from layerfdr.sources.files.options import Grid

_ROWS, _CHARACTERS = 50_000, 2**22


def read_ahead(rest: Grid, until: Callable[[Sequence[Any]], bool]) -> tuple[Sample, Grid]:
    """The rows that were read, and the rest, with those put back."""
    ahead, size = [], 0
    for entry in islice(rest, _ROWS):
        ahead.append(entry)
        size += sum(len(as_text(cell)) + 1 for cell in entry[1])
        if until(entry[1]) or size > _CHARACTERS:
            break
    return ahead, chain(ahead, rest)


def with_a_p_value(names: list[str], sample: Sample, rest: Grid) -> tuple[Sample, Grid]:
    """P-values may start with only 0s and 1s, as a flag does. The first row that shows otherwise joins the sample."""
    columns = [at for at, name in enumerate(names) if names_p_values(name)]

    def has_a_fraction(cells: Sequence[Any]) -> bool:
        return any(at < len(cells) and 0 < (roughly(cells[at]) or 0) < 1 for at in columns)

    def is_in_doubt(at: int) -> bool:
        return is_weak(names[at]) or {roughly(cells[at]) for _, cells in sample if at < len(cells)} >= {0, 1}

    if any(has_a_fraction(cells) for _, cells in sample) or not any(map(is_in_doubt, columns)):
        return sample, rest
    ahead, rest = read_ahead(rest, until=has_a_fraction)
    return [*sample, *(entry for entry in ahead[-1:] if has_a_fraction(entry[1]))], rest
