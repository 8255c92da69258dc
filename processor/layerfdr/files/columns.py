"""Finding a table's columns, by the user's flags or by their names."""

import re
from collections.abc import Sequence
from typing import Any

from layerfdr.errors import shown, suggestion
from layerfdr.files.cells import as_text
from layerfdr.files.names import ADJUSTED, FLAGS, fold, holds, means, stems
from layerfdr.files.options import FileError, ReadOptions


class Columns:
    def __init__(self, header: Sequence[Any], options: ReadOptions) -> None:
        self.names = [as_text(cell) for cell in header]
        self._options = options

    def named(self, name: str, flag: str) -> int:
        """The column that the user means: by its exact name, in another spelling, or by its number."""
        matches = [n for n, ours in enumerate(self.names) if ours == name]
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
        """For a field that is never guessed."""
        return self.named(self._options.columns[field], FLAGS[field]) if field in self._options.columns else None

    def ids(self) -> list[int]:
        """The columns that are joined into an id. One that is itself named `A,B` wins over A and B."""
        if not self._options.id_columns:
            return [] if (found := self.find("id")) is None else [found]
        # Folding drops punctuation, and would take `1,2` for column 12.
        spellings = {name.replace(" ", "").casefold() for name in self.names}
        return [
            self.named(name.strip() if name != given else name, FLAGS["id"])
            for given in self._options.id_columns
            for name in ([given] if given.replace(" ", "").casefold() in spellings else given.split(","))
        ]

    def find(self, field: str) -> int | None:
        options = self._options
        if field in options.columns:
            return self.given(field)
        taken = {self.named(name, "--layer-p-column") for name in options.layer_p_columns.values()}
        matches = [n for n, name in enumerate(self.names) if means(field, name) and n not in taken]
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

    def evidence(self, method: str | None) -> dict[str, int]:
        """The columns of one kind of evidence: the kind that the user has named, else the first that is there."""
        kinds = [("p_value",), ("z",), ("estimate", "std_error"), ("e_value",)]
        named = [kind for kind in kinds if self._options.columns.keys() & set(kind)]
        if len(named) > 1:
            raise FileError(f"{FLAGS[named[0][0]]} and {FLAGS[named[1][0]]} name two kinds of evidence; give one")
        for kind in kinds[-1:] if method == "e-lond" else named or kinds:
            found = {field: column for field in kind if (column := self.find(field)) is not None}
            if len(found) == len(kind):
                for field, column in found.items():
                    if not named and not re.fullmatch(f"{fold(field)}s?|p|pval", fold(self.names[column])):
                        self._options.note(f"the column {shown(self.names[column])} is read as {field}")
                if not named and kind[0] in ("z", "estimate"):
                    self._options.note(f"no column of p-values was found, so they are worked out from {kind[0]}")
                return found
        raise FileError(self._no_evidence(method, bool(named)))

    def _no_evidence(self, method: str | None, named: bool) -> str:
        if method == "e-lond":
            return f"e-lond takes e-values only; name their column with --e-column. The columns are {self.listed()}."
        if named:
            return "an estimate needs its standard error: give both --estimate-column and --std-error-column"
        for name in self.names:
            if ADJUSTED.search(fold(name)) and re.search("p|^q|fdr", fold(name)):
                return (
                    f"its column {shown(name)} looks like an adjusted p-value, and layerfdr needs raw ones, "
                    "since it does the adjusting itself. If that column is raw, name it with --p-column."
                )
        hint = suggestion("p_value", self.names)
        return (
            f"no column of p-values was found among {self.listed()}{hint or '.'} The table needs a header; name "
            "the column with --p-column (or --z-column, --e-column, or --estimate-column with --std-error-column)."
        )

    def _question(self, matches: list[int], doing: str, flag: str) -> FileError:
        listed = " and ".join(f"{shown(self.names[n])} (column {n + 1})" for n in matches[:6])
        return FileError(f"each of {listed} {doing}. Choose one, by name or number, with {flag}.")

    def listed(self) -> str:
        return ", ".join(map(shown, self.names[:20])) + (", ..." if len(self.names) > 20 else "")
