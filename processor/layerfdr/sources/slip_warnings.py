"""The likely mistakes among many records, as a warning for each kind."""

from collections import Counter
from collections.abc import Iterator

from layerfdr.engine import Engine
from layerfdr.engine.records import Experiment, Hypothesis, Look, Record
from layerfdr.engine.slips import Kind, Slip, known_in, slips_in, slips_in_value


class SlipWarnings:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._first: dict[Kind, str] = {}
        self._counts: Counter[Kind] = Counter()
        #: A nightly job may send all of an experiment's looks again. So one that is behind is no slip if the look
        #: that the experiment has reached comes after it.
        self._behind: dict[tuple[str, str], tuple[int, Slip]] = {}

    def check(self, line: int, record: Record, value: bytes, from_a_table: bool) -> None:
        """Before the record is applied."""
        session = self._engine.open.get(record.session or "")
        if type(record) is Hypothesis and from_a_table:  # we wrote its fields and its groups
            return
        known = known_in(session.experiments if session else None, record)
        for slip in (*slips_in_value(record, value), *slips_in(record, known)):
            if slip.kind == "behind" and isinstance(record, Experiment | Look):
                self._behind.setdefault((record.session, record.experiment), (line, slip))
            elif not (from_a_table and slip.kind == "groups"):
                self._add(line, slip)
        if known.past and isinstance(record, Experiment | Look) and record.progress == known.past.progress:
            self._behind.pop((record.session, record.experiment), None)

    def _add(self, line: int, slip: Slip) -> None:
        self._first.setdefault(slip.kind, f"line {line}: {slip.message}")
        self._counts[slip.kind] += 1

    def warnings(self) -> Iterator[str]:
        while self._behind:
            self._add(*self._behind.pop(next(iter(self._behind))))
        for kind, message in self._first.items():
            yield message + (f" (and {more:,} more like it)" if (more := self._counts[kind] - 1) else "")
