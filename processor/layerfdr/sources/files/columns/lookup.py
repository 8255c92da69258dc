"""Finding a table's columns, by the user's flags or by their names."""

from collections.abc import Sequence
from typing import Any

from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.sources.files.cells import as_text, is_missing, roughly
from layerfdr.sources.files.column_names import FLAGS, fold, holds, means, stems
from layerfdr.sources.files.layout.table_top import TableTop
from layerfdr.sources.files.options import FileError, ReadOptions


def padded(cells: Sequence[Any], length: int) -> Sequence[Any]:
    return [*cells, *[None] * (length - len(cells))] if len(cells) < length else cells


class Columns:
    def __init__(self, top: TableTop, options: ReadOptions) -> None:
        self.names, self.headings, self._options = top.names, top.headings, options
        #: The first rows that have a cell for each column.
        self.sample = [padded(cells, len(top.names)) for _, cells in top.sample if type(cells[0]) is not Refusal]

    def texts(self, column: int) -> list[str]:
        return [as_text(cells[column]) for cells in self.sample]

    def values(self, column: int) -> list[float]:
        """The numbers among its first cells."""
        return [value for cells in self.sample if (value := roughly(cells[column])) is not None]

    def is_text(self, column: int) -> bool:
        return not self.values(column) and not all(map(is_missing, self.texts(column)))

    def of_groups(self) -> list[int]:
        """The first few columns that hold names or whole numbers, some of which come again."""
        texts = {at: self.texts(at) for at in range(min(len(self.names), 50))}
        repeating = (at for at in texts if 1.5 * len({*texts[at]}) < len(texts[at]))
        return [at for at in repeating if all(map(float.is_integer, self.values(at)))][:8]

    def label(self, column: int) -> str:
        """What a message calls the column."""
        name = self.names[column]
        return shown(name) if name and self.names.count(name) == 1 else f"column {column + 1}"

    def titled(self, column: int) -> str:
        return "column " + self.label(column).removeprefix("column ")

    def named(self, name: str, flag: str) -> int:
        """The column that the user means: by its exact name, in another spelling, or by its number."""
        matches = [n for n, ours in enumerate(self.names) if ours == name]
        if not name.isdecimal():  # folded, a column called `0.5` or `-5` would take the place of the fifth
            matches = matches or [n for n, ours in enumerate(self.names) if fold(ours) == fold(name) != ""]
        if len(matches) > 1:
            raise self._question(matches, f"matches {shown(name)}", flag)
        if matches:
            return matches[0]
        if name.isdecimal() and 1 <= int(name[:9]) <= len(self.names):
            return int(name[:9]) - 1
        hint = suggestion(name, self.names) or f"; its columns are {self.listed()}."
        raise FileError(f"it has no column {shown(name)}{hint} Name the column with {flag}.")

    def given(self, field: str) -> int | None:
        """The column that the field's flag names, if it is given."""
        return self.named(self._options.columns[field], FLAGS[field]) if field in self._options.columns else None

    def ids(self) -> list[int]:
        """The columns that are joined into an id. One that is itself named `A,B` wins over A and B."""
        if self._options.planning:
            return [at for at in (self.variant(), self.metric()) if at is not None]
        if not self._options.id_columns:
            found = self.called("id")
            if all(self.texts(at) == self.texts(found[0]) for at in found[1:]):  # rMATS writes it twice
                return found[:1]
            raise self._question(found, "could be the id", FLAGS["id"])
        # Folding drops punctuation, and would take `1,2` for column 12.
        spellings = {name.replace(" ", "").casefold() for name in self.names}
        return [
            self.named(name.strip() if name != given else name, FLAGS["id"])
            for given in self._options.id_columns
            for name in ([given] if given.replace(" ", "").casefold() in spellings else given.split(","))
        ]

    def metric(self) -> int:
        """The column of metrics, with `--metrics`."""
        return self.named(self._options.columns.get("metric", "metric"), "--metric-column")

    def variant(self) -> int | None:
        """The column of arms or variants. None for a table that compares just one treatment."""
        given = self._options.columns
        if given.keys().isdisjoint(("arm", "variant")) and not self.called("arm"):
            return None
        return self.given("arm") if "arm" in given else self.named(given.get("variant", "variant"), FLAGS["variant"])

    def arm_names(self, ids: Sequence[int]) -> int | None:
        """The column that surely names the arms of experiments. One called `group` may as well hold segments."""
        if self._options.planning or "arm" in self._options.columns:
            return self.variant()
        named = (at for at in self.called("arm") if not fold(self.names[at]).startswith("group"))
        return (
            next((at for at in named if at in ids or (not ids and self.is_text(at))), None)
            if self._options.of_experiments
            else None
        )

    def find(self, field: str) -> int | None:
        if field in self._options.columns:
            return self.given(field)
        return self.one_of(self.called(field), field)

    def called(self, field: str) -> list[int]:
        return [n for n, name in enumerate(self.names) if means(field, name)]

    def one_of(self, matches: list[int], field: str) -> int | None:
        if len(matches) > 1:
            raise self._question(matches, f"could be the {field.replace('_', '-')}", FLAGS.get(field, "one name"))
        return matches[0] if matches else None

    def of_arm(self, field: str, affix: str) -> int | None:
        """In a wide table, the column of one arm's field. A flag names it without its suffix or prefix."""
        options, flag = self._options, FLAGS[field]
        matches = [n for n, name in enumerate(self.names) if any(holds(field, s, options) for s in stems(name, affix))]
        if len(matches) > 1:
            listed = " and ".join(shown(self.names[n]) for n in matches[:6])
            raise FileError(f"each of {listed} could be the {field}. Choose one with {flag}, less {shown(affix)}.")
        if not matches and field in options.columns:
            raise FileError(
                f"it has no column {shown(options.columns[field])} with {shown(affix)} before or after it; its columns "
                f"are {self.listed()}. With --arms, {flag} takes the part of the name that both arms share."
            )
        return matches[0] if matches else None

    def _question(self, matches: list[int], doing: str, flag: str) -> FileError:
        listed = " and ".join(f"{shown(self.names[n])} (column {n + 1})" for n in matches[:6])
        return FileError(f"each of {listed} {doing}. Choose one, by name or number, with {flag}.")

    def about_an_interval(self) -> str:
        """For the refusal of a table that lacks a standard error."""
        if not (ends := self.called("interval_end")):
            return ""
        return (
            f" An interval, as in {self.label(ends[0])}, is not read, since its level and its method are unknown. For "
            "a normal 95% interval, the standard error is its width over 3.92."
        )

    def listed(self) -> str:
        if not any(self.names):
            return f"numbered 1 to {len(self.names)}, with no header"
        return ", ".join(map(shown, self.names[:20])) + (", ..." if len(self.names) > 20 else "")
