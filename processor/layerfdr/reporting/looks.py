"""What an experiment's records say and its decisions do not, since a decision is made once and the looks go on.

This enters no decision.
"""

from math import erfc, sqrt

import msgspec

from layerfdr.engine.records import Experiment, Look, OfExperiment, Plan, Result
from layerfdr.engine.validation import read_evidence
from layerfdr.stats.evidence import Alternative
from layerfdr.stats.verdicts import is_final


class Latest(msgspec.Struct, array_like=True, gc=False):
    """One result, in the furthest look that had evidence for it."""

    progress: float
    #: As it was sent. For a plan, the two-sided one that a platform would show.
    p_value: float
    estimate: float | None
    std_error: float | None
    #: 1 if it points up, -1 if down, and 0 if the evidence does not say.
    sign: int
    alternative: Alternative = "two-sided"
    #: The progress of each look whose sign was opposite to the one before.
    reversals: list[float] = []


class Looks(msgspec.Struct, array_like=True, gc=False):
    progress: float = 0.0
    ended: bool = False
    always_valid: bool = False
    results: dict[str, Latest] = {}
    #: Of the results that are one-sided. A result's first side holds.
    sides: dict[str, Alternative] = {}
    #: Of a plan. `earliest` is None until one has come.
    earliest: float | None = None
    margin_alpha: float = 0.05
    split: dict[str, float] | None = None
    users: dict[str, float] | None = None
    date: str | None = None

    def add(self, record: OfExperiment) -> None:
        """Only records that the engine has taken, in their order. As there, nothing changes after the end."""
        if self.ended:
            return
        if isinstance(record, Plan):
            if self.earliest is None:
                self.earliest, self.margin_alpha, self.split = record.earliest, record.margin_alpha, record.split
        elif isinstance(record, Look):
            self._add_look(record)
        elif isinstance(record, Experiment):
            self._add_experiment(record)
        else:
            self.ended = True

    def _add_look(self, look: Look) -> None:
        progress = look.progress or 0.0
        for each in look.results:
            if each.estimate is not None and each.std_error:
                p_value = erfc(abs(each.estimate / each.std_error) / sqrt(2))
                latest = Latest(progress, p_value, each.estimate, each.std_error, _sign(each.estimate))
                self._keep(f"{each.variant}/{each.metric}", latest)
        if progress >= self.progress:
            self.progress, self.users, self.date = progress, look.users or self.users, look.date or self.date
        self.ended = look.stopped or is_final(progress)

    def _add_experiment(self, record: Experiment) -> None:
        for each in record.results:
            if each.alternative in ("greater", "less") and each.id not in self.results:
                self.sides.setdefault(each.id, each.alternative)
            if _has_evidence(each):
                side = self.sides.get(each.id, "two-sided")
                p_value, _ = read_evidence(msgspec.structs.replace(each, alternative=side), e_value_only=False)
                sign = _sign(each.z if each.estimate is None else each.estimate)
                std_error = each.std_error if each.p_value is None and each.z is None else None
                self._keep(each.id, Latest(record.progress, p_value, each.estimate, std_error, sign, side))
        self.progress, self.ended = max(self.progress, record.progress), record.stopped or record.progress >= 1
        self.always_valid |= record.always_valid

    def _keep(self, id: str, new: Latest) -> None:
        if old := self.results.get(id):
            if new.progress < old.progress:
                return
            new.reversals = [*old.reversals, new.progress] if new.sign * old.sign < 0 else old.reversals
        self.results[id] = new


def _has_evidence(result: Result) -> bool:
    return (result.p_value, result.z, result.std_error, result.e_value) != (None,) * 4


def _sign(number: float | None) -> int:
    return 0 if not number else 1 if number > 0 else -1
