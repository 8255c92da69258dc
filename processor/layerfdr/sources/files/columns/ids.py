"""A table's ids: what is wrong with them, and which columns would tell its rows apart."""

import re
import shlex
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import Any

from layerfdr.errors import shown
from layerfdr.sources.files.cells import as_text, is_missing, roughly
from layerfdr.sources.files.column_names import means, role
from layerfdr.sources.files.columns.lookup import Columns

_MONTH = "(?:jan|feb|mar|mär|mrz|apr|may|mai|jun|jul|aug|sept?|oct|okt|nov|dec|dez)"
#: What a spreadsheet makes of SEPT2, MARCH1 or 2310009E13.
_MANGLED = re.compile(
    rf"\d\d?[-. ]+{_MONTH}(?:[- ]\d{{2,4}})?|{_MONTH}[- ]\d\d|\d{{4}}-\d\d-\d\d(?: 00:00:00)?"
    r"|\d\d?[./]\d\d?[./](?:\d\d){1,2}|\d[.,]\d+E\+\d+",
    re.I,
)
#: Such a date, once it has lost its format.
_SERIAL = re.compile(r"(3[6-9]|4\d)\d{3}")
_CANDIDATES, _PARTS = 12, 4


class IdColumns:
    def __init__(
        self, columns: Columns, at: Sequence[int], within: Sequence[int], used: Sequence[int], layers: Collection[int]
    ) -> None:
        """An id need only be unique among the rows that agree in the columns `within`. `used` are the evidence's."""
        self._at, self._columns, self._within, self._used, self._layers = at, columns, within, used, layers
        self._only = at[0] if len(at) == 1 else None
        self._are_words = self._only is not None and 10 * len(columns.values(self._only)) < len(columns.sample) + 10
        self._count = self._dates = 0
        self._first_date = 0, ""

    def id(self, line: int, cells: Sequence[Any]) -> str:
        if self._only is None:
            parts = [as_text(cells[column]) for column in self._at]
            return "/".join(parts) if any(parts) else ""
        id = as_text(cells[self._only])
        self._count += 1
        if self._are_words and id.isdecimal() and _SERIAL.fullmatch(id) if id.isalnum() else _MANGLED.fullmatch(id):
            self._first_date = self._first_date if self._dates else (line, id)
            self._dates += 1
        return id

    def warnings(self, collided: bool) -> Iterator[str]:
        named = " and ".join(map(self._columns.label, self._at))
        if 0 < self._dates <= self._count / 2:
            line, id = self._first_date
            yield (
                f"{self._dates:,} of the ids in {named} look as if a spreadsheet has turned them into dates or "
                f"numbers, such as {shown(id)} on line {line}, so two may have become one. "
                + self.advice(without_own=True)
            )
        elif self._at and (collided or self._repeats()):
            such = f", such as {shown(blanks[0])}" if (blanks := self._blanks()) else ""
            yield (
                f"some ids in {named} come more than once{such}, and only the first of each is tested. " + self.advice()
            )

    def advice(self, without_own: bool = False) -> str:
        if better := self.better(without_own):
            return f"In its first rows, --id-column {better} tells the results apart."
        return "Name the columns that tell the results apart, as in --id-column A,B."

    def better(self, without_own: bool = False) -> str | None:
        """The fewest columns that make a key, as `--id-column` takes them."""
        own = [] if without_own or self._blanks() else [*self._at]
        left_out = {*self._used, *self._within, *self._at}
        fit = [at for at in range(min(len(self._columns.names), 200)) if at not in left_out and self._may_name(at)]
        fit.sort(key=lambda at: (not self._is_label(at), at not in self._layers))
        rows = self._distinct_rows()
        for size in range(1, _PARTS + 1):
            for more in combinations(fit[:_CANDIDATES], size):
                if self._is_key([*own, *more], rows):
                    return self._as_flag([*own, *more])
        return None

    def _blanks(self) -> list[str]:
        """What stands in for an id that is not known."""
        return [text for at in self._at[:1] for text in self._columns.texts(at) if text and is_missing(text.strip("-"))]

    def _may_name(self, column: int) -> bool:
        """Whether a column could be part of an id. A count or a measure tells rows apart only by chance."""
        name, texts = self._columns.names[column], self._columns.texts(column)
        given = [text for text in texts if not is_missing(text)]
        is_counter = texts in ([str(n + start) for n in range(len(texts))] for start in (0, 1))
        if role(name) or 2 * len(given) <= len(texts) or (is_counter and not name) or max(map(len, given)) > 200:
            return False
        if column in self._layers or 2 * len(self._columns.values(column)) < len(given):
            return True
        is_key = self._is_label(column) or means("chromosome", name) or means("position", name)
        return is_key and all(text.isdecimal() or roughly(text) is None for text in given)

    def _is_label(self, column: int) -> bool:
        name = self._columns.names[column]
        return (not name and column == 0) or means("label", name)

    def _distinct_rows(self) -> set[tuple[str, ...]]:
        """The first rows, less exact repeats and rows with no number, neither of which needs an id of its own."""
        rows = {tuple(map(as_text, cells)) for cells in self._columns.sample}
        return {row for row in rows if any(roughly(text) is not None for text in row)}

    def _is_key(self, key: Sequence[int], rows: set[tuple[str, ...]]) -> bool:
        named = {tuple(row[at] for at in (*key, *self._within)) for row in rows if any(row[at] for at in key)}
        return len(named) == len(rows)

    def _repeats(self) -> bool:
        if self._only is not None and not self._within and len(blanks := self._blanks()) > len({*blanks}):
            return True  # identical rows with a blank id are separate results
        return not self._is_key(self._at, {row for row in self._distinct_rows() if any(row[at] for at in self._at)})

    def _as_flag(self, key: Sequence[int]) -> str:
        columns, names = self._columns, self._columns.names
        if any(means("position", names[at]) for at in key):  # which starts again on the next chromosome
            key = [*columns.called("chromosome")[:1], *key]
        words = [
            names[at] if names[at] and "," not in names[at] and names.count(names[at]) == 1 else str(at + 1)
            for at in sorted({*key})
        ]
        return shlex.quote(",".join(words))
