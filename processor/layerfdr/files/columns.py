"""Finding a table's header, and what each of its columns means."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from layerfdr.errors import shown, suggestion
from layerfdr.files.cells import as_text, looks_numeric
from layerfdr.files.options import FileError, ReadOptions

#: The header must be among this many rows that are not blank.
SAMPLE_ROWS = 100

#: The numbers that sum up an arm.
SUMMARY_FIELDS = ("users", "conversions", "mean", "sd", "variance")

FLAGS = {
    "p_value": "--p-column",
    "z": "--z-column",
    "estimate": "--estimate-column",
    "std_error": "--std-error-column",
    "e_value": "--e-column",
    "id": "--id-column",
    "session": "--session-column",
    **{field: f"--{field}-column" for field in ("experiment", "progress", "elapsed", "weight", "stopped")},
    **{field: f"--{field}-column" for field in ("arm", *SUMMARY_FIELDS)},
    "metric": "--id-column",
}
_SIDES = "(one|two|1|2)(sided|tail(ed)?)"
#: Each is matched against a name in lower case, without spaces or punctuation.
_SPELLINGS = {
    "p_value": rf"(raw|nominal|unadj(usted)?|{_SIDES})?p(raw|unc|{_SIDES})?"
    rf"|pr?>(t|z|f|chi|chisq|chi2)|sig({_SIDES})?|.*pval.*",
    "z": r"z(score|value|stat|statistic)?",
    "estimate": r"estimate|effect|coef|coefficient",
    "std_error": r"(std|standard)err(or)?|se",
    "e_value": r"evalues?",
    "id": r"id|hypothesisid",
    "session": r"session",
    "alternative": r"alternative",
    "users": r"(n|num|total|unique)?(users|visitors)|usercount|n|count|samplesize",
    "conversions": r"(n|num|total)?(conversions|clicks|successes)|converted",
    "mean": r"mean|average|avg",
    "sd": r"sd|std|stdd?ev|standarddeviation",
    "variance": r"var|variance",
    "metric": r"metric(id|name)?",
    # These two are never taken by guess, but only suggested.
    "arm": r"(arm|variant|variation|treatment|group|bucket)(id|name)?",
    "experiment": r"(experiment|test)(id|name|key)?",
}
_ADJUSTED = re.compile(
    r"(?<!un)adj|(?<!un)corr|fdr|fwer|^q(val|$)|^bh|bh$|by$"
    r"|bonf|holm|[sš]id[aá]k|benjamini|hochberg|yekutieli|hommel|tukey|dunnett|scheff|storey"
)
_NOT_A_P_VALUE = re.compile(r"log|thresh|cutoff|rank|%")


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    return re.sub(r"[^\w%>]|_", "", unicodedata.normalize("NFKC", name).casefold())


def means(field: str, name: str) -> bool:
    folded = fold(name)
    if field == "p_value":
        words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)).lower()
        # "group value" holds "pval" too, but not at the start of a word.
        stray = "pval" in folded and not re.search(r"\bp ?val|^(raw|nominal)pval", words)
        if stray or _ADJUSTED.search(folded) or _NOT_A_P_VALUE.search(folded):
            return False
    return re.fullmatch(_SPELLINGS[field], folded) is not None


def stems(name: str, affix: str) -> set[str]:
    """What is left of a name without an arm's suffix, or without its prefix."""
    folded = fold(name)
    return {folded.removesuffix(fold(affix)), folded.removeprefix(fold(affix))} - {folded}


def _holds(field: str, stem: str, options: ReadOptions) -> bool:
    return fold(stem) == fold(options.columns[field]) if field in options.columns else means(field, stem)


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
    return any(_holds(field, word, options) for field in SUMMARY_FIELDS for word in words)


def width(cells: Sequence[Any]) -> int:
    return sum(1 for cell in cells if as_text(cell))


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
        matches = [n for n, name in enumerate(self.names) if any(_holds(field, s, options) for s in stems(name, affix))]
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
            if _ADJUSTED.search(fold(name)) and re.search("p|^q|fdr", fold(name)):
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
