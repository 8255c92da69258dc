"""Each variant's verdict as it stands now, and the little that a review needs of it."""

from collections.abc import Iterator
from typing import Self

import msgspec

from layerfdr.engine.decision import Check, Decision
from layerfdr.reporting.verdict_words import why
from layerfdr.stats.verdicts import Verdict

#: The z of a two-sided p-value of 0.05.
_SIGNIFICANT = 1.959964


class Outcome(msgspec.Struct, gc=False):
    experiment: str
    variant: str
    verdict: Verdict
    #: The day of that verdict; or, if it has none, of the one that it replaced.
    date: str | None
    groups: dict[str, str]
    progress: float
    p_value: float
    goals: list[Check]
    #: Of harm only: why, and whether the variant had been cleared to ship.
    why: str | None
    after_ship: bool

    @classmethod
    def of(cls, decision: Decision, earlier: "Outcome | None") -> Self:
        assert decision.verdict
        day = decision.date[:10] if decision.date else earlier.date if earlier else None
        goals = [check for check in decision.checks or () if check.role == "goal"]
        harm = decision.verdict == "harm"
        return cls(
            decision.experiment or "", decision.id, decision.verdict, day, decision.groups or {},
            decision.progress or 0.0, decision.p_value, goals, why(decision) if harm else None,
            harm and decision.replaces is not None,
        )  # fmt: skip

    @property
    def passes_at_p05(self) -> bool:
        """Whether a goal had improved with a two-sided p-value below 0.05, at the look that gave the verdict."""
        return any(sign_of(goal) * estimate / error > _SIGNIFICANT for goal, estimate, error in measured(self.goals))


def measured(checks: list[Check]) -> Iterator[tuple[Check, float, float]]:
    """The goals that have had evidence, each with its estimate and standard error."""
    for check in checks:
        if check.role == "goal" and check.estimate is not None and check.std_error:
            yield check, check.estimate, check.std_error


def sign_of(goal: Check) -> int:
    return -1 if goal.good == "down" else 1
