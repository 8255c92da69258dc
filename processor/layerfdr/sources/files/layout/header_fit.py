"""How well a header's names suit the cells below them, as they stand or moved along by a column of row names."""

from itertools import pairwise

from layerfdr.engine.records.scalars import NEARLY_ONE
from layerfdr.sources.files.cells import is_lost, is_missing, roughly
from layerfdr.sources.files.column_names import Role, logarithm, means, names_p_values, role
from layerfdr.sources.files.layout.header import evidence_named
from layerfdr.sources.files.options import ReadOptions

_NUMBERS = ("measure", "quantity", "z", "t", "df", "std_error", "users", "mean", "sd")


class HeaderFit:
    def __init__(self, names: list[str], rows: list[list[str]], shift: int, options: ReadOptions) -> None:
        self._names, self._evidence = names, evidence_named(names, options)
        self._p_columns = [at for at in self._evidence if names_p_values(names[at]) and not logarithm(names[at])]
        if self._p_columns:  # beside them, a last column of other evidence may well be empty
            self._evidence = [at for at in self._evidence if at in self._p_columns or at < len(names) - 1]
        self._texts = [[row[at + shift] if at + shift < len(row) else "" for row in rows] for at in range(len(names))]

    def has_evidence(self) -> bool:
        """Whether each column of evidence would hold what it should."""
        for at in self._evidence:
            cells = self._cells(at)
            good = len(self._values(at)) - len(self._outside(at)) + sum(map(is_lost, cells))
            if not good or good < 0.9 * len(cells):
                return False
        return bool(self._evidence)

    def outdoes(self, other: "HeaderFit") -> bool:
        """Whether its evidence is sound, and either the last column bears it out or the other's is no evidence."""
        if not self.has_evidence() or any(map(self._outside, self._evidence)) or self.misfits() > other.misfits():
            return False
        return self._ends_with_adjusted() or any(self._is_likelier(at, other) for at in self._evidence)

    def misfits(self) -> int:
        """How many columns would hold fractions under the name of a label, or words under that of a number."""
        count = 0
        for at, name in enumerate(self._names):
            cells, values = self._cells(at), self._values(at)
            if means("label", name) or means("remark", name):
                count += 2 * sum(not value.is_integer() for value in values) > len(cells)
            elif (at and means("measure_or_label", name)) or role(name) or any(means(each, name) for each in _NUMBERS):
                count += bool(cells) and not values
        return count

    def _is_likelier(self, column: int, other: "HeaderFit") -> bool:
        """A flag, a count, a constant or an effect may stand next to the evidence. A code such as -9 proves nothing."""
        own, others = self._values(column), other._values(column)
        if not all(map(float.is_integer, other._outside(column))):
            return True
        if all(map(float.is_integer, own)) or len({*own}) < 2:
            return False
        if column in self._p_columns:
            return {*others} == {0, 1} or (len(others) > 3 and len({*others}) == 1 and 0 < others[0] < 1)
        is_before_a_count = any(means("users", name) for name in self._names[column + 1 : column + 2])
        return is_before_a_count and all(map(float.is_integer, others))

    def _ends_with_adjusted(self) -> bool:
        """Adjusted p-values are no less than the raw ones, and rise with them."""
        if role(self._names[-1]) is not Role.ADJUSTED or len(self._p_columns) != 1:
            return False
        numbers = zip(map(roughly, self._texts[self._p_columns[0]]), map(roughly, self._texts[-1]), strict=True)
        pairs = sorted((p, q) for p, q in numbers if p is not None and q is not None)
        rise = all(one[1] <= other[1] for one, other in pairwise(pairs))
        return len({p for p, _ in pairs} - {0, 1}) > 1 and rise and all(p <= q for p, q in pairs)

    def _cells(self, column: int) -> list[str]:
        return [text for text in self._texts[column] if not is_missing(text)]

    def _values(self, column: int) -> list[float]:
        return [value for text in self._texts[column] if (value := roughly(text)) is not None]

    def _outside(self, column: int) -> list[float]:
        return [value for value in self._values(column) if column in self._p_columns and not 0 <= value <= NEARLY_ONE]
