"""Which columns are a table's evidence, judged by their names and by their first values."""

from itertools import pairwise
from math import erfc, sqrt

from layerfdr.engine.records.scalars import NEARLY_ONE
from layerfdr.errors import suggestion
from layerfdr.sources.files.cells import is_missing, roughly
from layerfdr.sources.files.column_names import FLAGS, Role, is_other_test, is_weak, logarithm, means, role
from layerfdr.sources.files.columns.evidence_cells import EvidenceColumns, LogScale
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.columns.powers_of_ten import finer_scales
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.stats.methods import TRAITS

_KINDS: tuple[tuple[str, ...], ...] = (("p_value",), ("z",), ("estimate", "std_error"), ("t",), ("e_value",))
_NOT_RAW = {
    Role.ADJUSTED: "looks like an adjusted p-value, and layerfdr needs raw ones, since it does the adjusting itself",
    Role.OTHER_TEST: "looks like the p-value of a check on the data, and not of a result",
}
_REVERSED = "platforms often give 1 − p under such a name, and then the weakest results would win"


class EvidenceChooser:
    def __init__(self, columns: Columns, options: ReadOptions) -> None:
        self._columns, self._options = columns, options
        #: Why each column that might have been the evidence is not, with the flag that would take it all the same.
        self._passed: dict[int, tuple[str, str]] = {}
        #: Those that may be p-values, though their names do not settle it.
        self._doubtful: list[int] = []
        #: Those that hold the logarithms of raw p-values.
        self._logged: list[int] = []

    def choose(self, method: str) -> EvidenceColumns:
        """The kind of evidence that the user has named, else the first that is there."""
        options = self._options
        named = [kind for kind in _KINDS if options.columns.keys() & set(kind)]
        if len(named) > 1:
            raise FileError(f"{FLAGS[named[0][0]]} and {FLAGS[named[1][0]]} name two kinds of evidence; give one")
        has_df = "df" in options.columns
        guessed = (_KINDS[0], _KINDS[-1], *_KINDS[1:-1]) if options.always_valid else _KINDS[2 * has_df :]
        for kind in _KINDS[-1:] if TRAITS[method].needs_e_values else named or guessed:
            if kind == ("p_value",):
                if (column := self._p_column()) is not None:
                    if self._may_be_reversed(column):
                        options.warn(f"the {self._columns.titled(column)} is read as the p-value, but {_REVERSED}.")
                    column, scale = self._finer_than(column) or (column, self._scale(column))
                    return EvidenceColumns(self._columns, options, {"p_value": column}, scale)
                continue
            found = {field: at for field in kind if (at := self._find(field)) is not None}
            if len(found) == len(kind) and (complete := self._with_df(found)):
                if not (named or has_df or TRAITS[method].needs_e_values):
                    self._ask_before_computing(complete)
                    for at, (why, _) in self._passed.items():
                        options.note(f"the {self._columns.titled(at)} is passed over: it {why}")
                return EvidenceColumns(self._columns, options, complete)
        raise FileError(self._no_evidence(method, named) + self._columns.about_an_interval())

    def _may_be_reversed(self, column: int) -> bool:
        return means("one_minus_p", self._columns.names[column])

    def _p_column(self) -> int | None:
        columns, options = self._columns, self._options
        if (given := columns.given("p_value")) is not None:
            if why := _NOT_RAW.get(role(columns.names[given]) or Role.PLAIN):
                options.note(f"the {columns.titled(given)} {why}; it is read as you asked")
            return given
        taken = {columns.named(name, "--layer-p-column") for name in options.layer_p_columns.values()}
        roles = {at: found for at in range(len(columns.names)) if at not in taken and (found := self._role(at))}
        self._doubtful += [at for at in roles if roles[at] is Role.DOUBTFUL]
        known = [at for at in roles if roles[at] is not Role.DOUBTFUL]
        self._logged = [at for at in known if self._is_logged(at)]
        known = [at for at in known if at not in self._logged] or known
        if any(roles[at] is Role.PLAIN for at in known):
            known = [at for at in known if not is_weak(columns.names[at]) or "sig" in columns.names[at].lower()]
        elif known:
            known += [] if not is_weak(columns.names[known[0]]) else self._doubtful
        chosen = columns.one_of(sorted(known), "p_value")
        if chosen is not None and (others := [at for at in roles if at != chosen and not self._is_logged(at)]):
            listed = ", ".join(map(columns.label, others[:6]))
            options.note(f"{columns.label(chosen)} is the p-value, and not {listed}; --p-column chooses another")
        log = None if chosen is None else logarithm(columns.names[chosen])
        if chosen is not None and self._is_logged(chosen) and not (options.log_base or (log and log.base)):
            raise FileError(
                f"its {columns.titled(chosen)} looks like the logarithm of a p-value. If it is, name it with "
                "--p-column, and its base with --log-base."
            )
        return chosen

    def _finer_than(self, column: int) -> tuple[int, LogScale] | None:
        """Where a column gives only each p-value's power of ten, as HOMER's does: that of their logarithms."""
        columns = self._columns
        if "p_value" in self._options.columns or self._is_logged(column):
            return None
        for at in self._logged:
            if not (scales := finer_scales(columns, column, at)):
                continue
            why = f"{columns.titled(column)} is rounded to powers of ten"
            if len(scales) > 1:
                raise FileError(
                    f"its {why}, and {columns.label(at)} holds the logarithms, but to which base? Name that column "
                    "with --p-column, and its base with --log-base."
                )
            self._options.note(f"the {why}, so {columns.label(at)} is read in its place; --p-column chooses another")
            return at, scales[0]
        return None

    def _role(self, column: int) -> Role | None:
        """None unless both its name and its values let it be the raw p-value."""
        columns, name = self._columns, self._columns.names[column]
        if (found := role(name, bool(columns.called("correlation")))) is None:
            return None
        before = columns.names[column - 1] if column and is_weak(name) else ""  # as in `Levene's F`, `Sig.`
        if is_other_test(columns.headings[column]) or (is_other_test(before) and not role(before)):
            found = Role.OTHER_TEST
        texts = {text for text in columns.texts(column) if not is_missing(text)}
        values, weak = columns.values(column), is_weak(name)
        is_flag = bool(texts) and {text.removeprefix("-" * weak) for text in texts} <= {"0", "1", "0.0", "1.0"}
        if found in _NOT_RAW:
            why = _NOT_RAW[found] if values else ""
        elif weak and not values:
            why = ""
        elif is_flag and (weak or (len({*values}) > 1 and (len(values) > 3 or found is not Role.PLAIN))):
            why = "holds only 0 and 1, and so looks like a flag"
        elif texts and {text.lower() for text in texts} <= {"true", "false", "yes", "no"}:
            why = "looks like a flag"
        elif not self._is_logged(column) and not _may_be_p_values(values):
            why = "has values outside 0 to 1, and so holds no p-values, unless as logarithms (--log-base)"
            self._doubtful += [column] * (not weak and not all(value.is_integer() for value in values))
        else:
            return found
        if why:
            self._passed[column] = why, "--p-column"
        return None

    def _is_logged(self, column: int) -> bool:
        log = logarithm(self._columns.names[column])
        inside = all(0 <= value <= NEARLY_ONE for value in self._columns.values(column))
        return bool(self._options.log_base or (log and (log.certain or not inside)))

    def _scale(self, column: int) -> LogScale | None:
        title, values = self._columns.titled(column), self._columns.values(column)
        if not self._is_logged(column):
            if not _may_be_p_values(values) and len({value for value in values if not 0 <= value <= 1}) > 2:
                raise FileError(
                    f"its {title} runs from {min(values):g} to {max(values):g}, and so holds no p-values. If "
                    "they are logarithms, give their base with --log-base."
                )
            return None
        log = logarithm(self._columns.names[column])
        negated = sum(value > 0 for value in values) >= sum(value < 0 for value in values)
        base = self._options.log_base or (log and log.base)
        if not base and not negated:
            raise FileError(f"its {title} holds logarithms, but to which base? Say --log-base 10 or --log-base e.")
        if not base:
            self._options.note(f"the {title} is read as −log10(p); if its base is another, give --log-base")
        return LogScale(base or 10, negated)

    def _find(self, field: str) -> int | None:
        columns = self._columns
        if field in self._options.columns:
            return columns.given(field)
        matches = columns.called(field)
        for at in matches:
            if field == "z" and self._is_coordinate(at):
                self._passed[at] = "looks like a coordinate", FLAGS[field]
            elif field == "e_value" and columns.called("alignment"):
                self._passed[at] = "looks like BLAST's expected count, which is no e-value", FLAGS[field]
        matches = [at for at in matches if at not in self._passed]
        fallback = matches if field != "df" else []
        return columns.one_of([at for at in matches if not columns.is_text(at)] or fallback, field)

    def _is_coordinate(self, column: int) -> bool:
        columns, values = self._columns, self._columns.values(column)
        if len(columns.names[column]) > 1:
            return False
        axes = [at for at in columns.called("coordinate") if columns.values(at)]
        alike = [at for at in axes if columns.names[at].isupper() == columns.names[column].isupper()]
        rivals = [at for at in columns.called("z") if len(columns.names[at]) == 1]
        if len(axes) > 1 and (column - 1 in axes or (len(rivals) == 1 and len(alike) > 1)):
            return True
        return len(values) > 2 and all(map(float.is_integer, values)) and sorted(map(abs, values))[len(values) // 2] > 9

    def _with_df(self, found: dict[str, int]) -> dict[str, int] | None:
        """The columns with that of the degrees of freedom, where they apply. None for a t without them."""
        columns, given = self._columns, self._options.columns
        if "z" in found and ("df" in given or means("t", columns.names[found["z"]])):
            return self._with_df({"t": found["z"]}) or found
        if found.keys().isdisjoint(("t", "estimate")):
            return found
        df = self._find("df")
        if df is not None and "df" not in given and {*columns.values(df)} == {1}:
            self._options.note(
                f"{columns.label(df)} is always 1, and so is taken to count parameters; if those are the degrees of "
                "freedom of a t-test, give it as --df-column"
            )
            df = None
        if df is not None:
            return found | {"df": df}
        if "t" in found:
            self._passed[found["t"]] = "is of no use without its degrees of freedom", "--df-column"
            return None
        if columns.called("t"):
            self._options.note("with no degrees of freedom (--df-column), p-values are too small for a small sample")
        return found

    def _ask_before_computing(self, found: dict[str, int]) -> None:
        columns = self._columns
        spare = [at for at in range(len(columns.names)) if at not in (*self._passed, *found.values())]
        if suspects := self._doubtful or [at for at in spare if "e_value" not in found and self._follows(at, found)]:
            flags = " and ".join(FLAGS[field] for field in found if field != "df")
            raise FileError(
                f"its {' or '.join(map(columns.titled, suspects[:6]))} may be the p-value"
                f"{f', but {_REVERSED}' * any(map(self._may_be_reversed, suspects))}. If so, name it with "
                f"--p-column. To work one out from {' and '.join(map(columns.label, found.values()))}, give {flags}."
            )

    def _follows(self, column: int, found: dict[str, int]) -> bool:
        """Whether its values fall with the statistic as some test's p-values would, other than the normal one's."""
        pairs = []
        for cells in self._columns.sample:
            value, top, *rest = (roughly(cells[at]) for at in (column, *found.values()))
            bottom = rest[0] if "std_error" in found else 1
            if value is not None and top is not None and bottom:
                pairs.append((min(abs(top / bottom), 1e6), value))
        if "df" in found or len({value for _, value in pairs} - {0, 1}) < 2:
            return False
        normal = [erfc(z / sqrt(2)) for z, _ in pairs]
        if all(abs(value - p) <= 0.02 * p for (_, value), p in zip(pairs, normal, strict=True)):
            return False
        # Between a one-sided normal test, and a t-test with 2 degrees of freedom.
        inside = (0.4 * p - 1e-3 <= v <= 1.01 - z / sqrt(2 + z * z) for (z, v), p in zip(pairs, normal, strict=True))
        return all(inside) and all(one[1] >= 0.5 * other[1] for one, other in pairwise(sorted(pairs)))

    def _no_evidence(self, method: str, named: list[tuple[str, ...]]) -> str:
        columns = self._columns
        if TRAITS[method].needs_e_values:
            return (
                f"{method} takes e-values only; name their column with --e-column. The columns are {columns.listed()}."
            )
        if named == [("t",)]:
            return "a t statistic needs its degrees of freedom: give --df-column, or read it as normal with --z-column"
        if named:
            return "an estimate needs its standard error: give both --estimate-column and --std-error-column"
        reasons = [f"its {columns.titled(at)} {why}" for at, (why, _) in list(self._passed.items())[:4]]
        reversed_ = [at for at in columns.called("one_minus_p") if at not in self._passed and columns.values(at)]
        reasons += [f"its {columns.titled(at)} may be the p-value, but {_REVERSED}" for at in reversed_]
        doubtful = [at for at in self._doubtful if at not in (*self._passed, *reversed_)]
        reasons += [f"its {columns.titled(at)} may be the p-value" for at in doubtful]
        if reasons:
            flags = {flag: None for _, flag in self._passed.values()} | {"--p-column": None}
            return f"{'; '.join(reasons[:6])}. Name the column that is right with {' or '.join(flags)}."
        numbered = [at for at in columns.called("numbered_p") if columns.values(at)]
        if numbered := [at for at in numbered if _may_be_p_values(columns.values(at))]:
            listed = ", ".join(map(columns.label, numbered[:6])) + ", ..." * (len(numbered) > 6)
            return (
                f"no column is surely the p-value. Those named {listed} may hold p-values, or proportions. Name the "
                "column that is right with --p-column; a run reads only one, so stack several to test them all."
            )
        return (
            f"no column of p-values was found among {columns.listed()}{suggestion('p_value', columns.names) or '.'} "
            "The table needs a header, or columns given by number; name the column with --p-column (or --z-column, "
            "--e-column, or --estimate-column with --std-error-column)."
        )


def _may_be_p_values(values: list[float]) -> bool:
    """A few slips, or one code for a missing value, do not make a column something else."""
    outside = [value for value in values if not 0 <= value <= NEARLY_ONE]
    kinds = len({*outside})
    if 2 * len(outside) <= len(values) and outside and min(outside) < 0 < max(outside):
        return True  # no logarithms lie on both sides, and most test statistics would lie outside
    return not (kinds > 2 and len(outside) >= 0.05 * len(values)) and not (kinds > 1 and 2 * len(outside) > len(values))
