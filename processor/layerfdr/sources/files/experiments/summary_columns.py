"""Which columns hold an arm's numbers, and the questions to ask where their names leave a doubt."""

import re
from contextlib import suppress
from itertools import pairwise

from layerfdr.errors import shown
from layerfdr.sources.files.cells import as_text, is_missing
from layerfdr.sources.files.column_names import FLAGS, SUMMARY_FIELDS, fold, means, stems
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.options import FileError, ReadOptions

#: The ways to give the spread of a mean. Of those that a row fills, the first is read.
SPREADS = ("sd", "variance", "std_error", "sum_squares")
#: The sums that make a mean a ratio, or adjust it by CUPED.
PAIRED = {kind: (kind, f"{kind}_squares", f"{kind}_products") for kind in ("denominator", "covariate")}

_OF_RATES = ("conversions", "rate")
_SPREADS_IN_WORDS = {"sd": "standard deviation", "variance": "variance", "std_error": "standard error"}


def summary_columns(columns: Columns, options: ReadOptions, affix: str) -> dict[str, int]:
    """By field. In a wide table, they are those of the arm whose columns have the `affix`."""
    return _Finder(columns, options, affix).all()


def named_kind(options: ReadOptions) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The figures of the one kind of metric that flags name, and those of the other kind."""
    given = options.columns.keys() & set(SUMMARY_FIELDS) - {"users"}
    if given and given <= set(_OF_RATES):
        return _OF_RATES, ("mean", "sum")
    return (("mean", "sum"), _OF_RATES) if given and given.isdisjoint(_OF_RATES) else ((), ())


class _Finder:
    def __init__(self, columns: Columns, options: ReadOptions, affix: str) -> None:
        self._columns, self._options, self._affix = columns, options, affix
        self._given = options.columns.keys() & set(SUMMARY_FIELDS) - {"users"}

    def all(self) -> dict[str, int]:
        at = self._found("users")
        if not at:
            raise self._lacking("users", FLAGS["users"])
        wants_rates, wants_means = self._given & set(_OF_RATES), self._given - set(_OF_RATES)
        of_means = self._of_means() if wants_means or not wants_rates else {}
        if wants_rates or not wants_means:
            at |= self._of_rates(may_guess_a_rate=not of_means)
        centre, has_spread = of_means.keys() & {"mean", "sum"}, of_means.keys() & set(SPREADS)
        if centre and has_spread:
            at |= of_means
        elif wants_means or len(at) == 1:
            if centre:
                flags = "--sd-column or --variance-column, or else --std-error-column or --sum-squares-column"
                raise self._lacking("standard deviations or variances", flags, self._columns.about_an_interval())
            if wants_means:
                raise self._lacking("means or sums", "--mean-column or --sum-column")
            if not (rate := self._found("rate")):
                raise self._lacking("conversions or means", "--conversions-column or --mean-column")
            at |= rate
        if bool(wants_rates) != bool(wants_means):
            at |= self._other_kind(at)
        self._check_each_is_read_once(at)
        self._check_conversions_are_users(at)
        return at

    def _other_kind(self, named: dict[str, int]) -> dict[str, int]:
        """A flag for one kind of metric chooses it. The other kind is still read if it has metrics of its own."""
        columns, options, found = self._columns, self._options, {}
        with suppress(FileError):
            found = self._of_rates(may_guess_a_rate=False) if self._given.isdisjoint(_OF_RATES) else self._of_means()
        is_whole = "conversions" in found or found.keys() & set(SPREADS)
        if not is_whole or {*found.values()} & {*named.values()}:
            return {}
        ids = columns.ids() if options.id_columns or options.planning else columns.called("metric")
        ids = [at for at in ids if at != columns.given("arm")]

        def metrics_with(at: dict[str, int]) -> set[tuple[str, ...]]:
            figures = [column for field, column in at.items() if field != "users"]
            filled = (cells for cells in columns.sample if not all(is_missing(cells[n]) for n in figures))
            return {tuple(as_text(cells[n]) for n in ids) for cells in filled}

        others = metrics_with(found)  # if there are none, they may come after the first rows
        return found if not others or others - metrics_with(named) else {}

    def _found(self, *fields: str) -> dict[str, int]:
        columns, affix = self._columns, self._affix
        found = {field: columns.of_arm(field, affix) if affix else columns.find(field) for field in fields}
        return {field: at for field, at in found.items() if at is not None}

    def _called(self, field: str) -> list[int]:
        names = enumerate(self._columns.names)
        return [at for at, name in names if any(means(field, word) for word in self._words(name))]

    def _words(self, name: str) -> set[str]:
        return stems(name, self._affix) if self._affix else {name}

    def _first(self, *fields: str) -> dict[str, int]:
        """Of several ways to give one thing: those that flags name, or else the first that is there."""
        if given := [field for field in fields if field in self._given]:
            return self._found(*given)
        return next((found for field in fields if (found := self._found(field))), {})

    def _of_rates(self, may_guess_a_rate: bool) -> dict[str, int]:
        """A count of distinct users who converted wins over a count of the same events."""
        if self._given.isdisjoint(_OF_RATES):
            counts, unique = self._called("conversions"), self._called("converters")
            events = {re.sub(".*(conv|click|succ).*", r"\1", fold(self._columns.names[at])) for at in counts + unique}
            if len(unique) == 1 and len(events) == 1:
                return {"conversions": unique[0]}
            if unique:
                self._columns.one_of(sorted(counts + unique), "conversions")
            if events == {"conv"}:  # beside a count of those who bought, these may be orders
                self._columns.one_of(sorted(counts + self._called("buyers")), "conversions")
        return self._first("conversions", *["rate"] * (may_guess_a_rate or "rate" in self._given))

    def _of_means(self) -> dict[str, int]:
        named = self._given & {"mean", "sum"}
        at = self._found(*(named or ("mean", "sum")))
        if not at:
            return at
        at |= self._first(*SPREADS[:3]) if self._given.isdisjoint(SPREADS[3:]) else {}
        at |= self._found("sum_squares") if self._given.isdisjoint(SPREADS[:3]) else {}
        for field in self._given & _SPREADS_IN_WORDS.keys():
            self._check_spread(field, at[field])
        for kind, fields in PAIRED.items():
            # With no flag, these go only with the usual sums: a mean beside a denominator may be the ratio itself.
            if self._given.isdisjoint(fields) and not ("sum_squares" in at and at.get("sum") in self._called("sum")):
                continue
            found = self._found(*fields)
            if kind in found or not self._given.isdisjoint(fields):
                if lacking := [field for field in fields if field not in found]:
                    what = "A ratio" if kind == "denominator" else "CUPED"
                    why = f" {what} needs three sums over the users: of the {kind}, its square, and the product."
                    raise self._lacking(lacking[0].replace("_", " "), FLAGS[lacking[0]], why)
                at |= found
        return at

    def _check_spread(self, field: str, column: int) -> None:
        """A standard error that is read as a deviation makes almost any difference a discovery."""
        name = self._columns.names[column]
        if self._options.columns[field].isdecimal():
            return
        if any(means("interval_end", word) for word in self._words(name)):
            raise FileError(
                f"its column {shown(name)} is no {_SPREADS_IN_WORDS[field]}.{self._columns.about_an_interval()}"
            )
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
        spaced = re.sub(r"(?i)(std?|standard)[\W_]*err(or)?|^err(or)?$", " se ", spaced)
        words = [*self._words(name), *re.split(r"[\W_]+", spaced)]
        words += [one + other for one, other in pairwise(words)]
        meant = [other for other in _SPREADS_IN_WORDS if any(means(other, word) for word in words)]
        if meant and field not in meant:
            raise FileError(
                f"its column {shown(name)} is named as a {_SPREADS_IN_WORDS[meant[0]]}, but {FLAGS[field]} reads it "
                f"as a {_SPREADS_IN_WORDS[field]}. Give it as {FLAGS[meant[0]]}, or rename it."
            )

    def _check_each_is_read_once(self, at: dict[str, int]) -> None:
        """One column of products may serve both a table's ratios and its CUPED rows."""
        read = [column for field, column in at.items() if field != "covariate_products" or "denominator" not in at]
        if len(set(read)) < len(read):
            twice = shown(self._columns.names[max(read, key=read.count)])
            raise FileError(f"the column {twice} is read as two of an arm's numbers; name each")

    def _check_conversions_are_users(self, at: dict[str, int]) -> None:
        """Clicks beside impressions are a ratio of events. Read as users who converted, they give absurd p-values."""
        columns, events = self._columns, self._called("events")
        counted = at.get("conversions", at.get("rate"))
        if counted is None:
            return
        if at["users"] in events and (people := self._called("users")):
            self._options.warn(
                f"{columns.label(at['users'])} is read as the users, though there is {columns.label(people[0])}. One "
                "user's events are not independent, so the p-values are too small. Test it as a ratio."
            )
        if not self._given.isdisjoint(_OF_RATES) or counted in self._called("converters"):
            return
        for column in events:
            filled = (not (is_missing(cells[column]) or is_missing(cells[counted])) for cells in columns.sample)
            if column not in at.values() and any(filled):
                field, over = "conversions" if "conversions" in at else "rate", columns.label(column)
                raise FileError(
                    f"does {columns.label(counted)} count each user at most once, or is the metric a ratio over "
                    f"{over}? If it counts users, say so with {FLAGS[field]}. A ratio needs sums over the users, of "
                    "both parts, their squares and their product: see --sum-column and --denominator-column."
                )

    def _lacking(self, what: str, flags: str, why: str = "") -> FileError:
        with_affix = f" that starts or ends with {shown(self._affix)}" * bool(self._affix)
        return FileError(
            f"it has no column of {what}{with_affix}; its columns are {self._columns.listed()}.{why} Name it with "
            f"{flags}{', less the suffix or prefix' * bool(self._affix)}."
        )
