"""What every rule has, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from layerfdr.stats import sequences
from layerfdr.stats.looks import Planned


@dataclass(frozen=True, slots=True)
class Parameters:
    """One layer's settings, with every default filled in. Each rule reads those that concern it."""

    alpha: float
    sequence: sequences.Sequence
    w0: float
    lambda_: float
    tau: float
    eta: float
    level: float
    spend: float
    reward: float
    earn_first: bool


class Rule(ABC):
    __slots__ = ("alpha", "discoveries", "wealth", "weight")

    #: The attributes that change from test to test, in the order in which they are stored.
    STATE: ClassVar[tuple[str, ...]] = ()

    def __init__(self, parameters: Parameters) -> None:
        self.alpha = parameters.alpha
        #: R. The multi-layer step counts a discovery before it calls `update`.
        self.discoveries = 0
        #: W, for the rules that have one.
        self.wealth: Any = None
        #: Of the lone hypothesis that `level` and `update` are about. Only portfolio's learning changes it.
        self.weight = 1.0

    @abstractmethod
    def level(self, t: int) -> float:
        """The level for hypothesis number `t` of the session. Asking changes nothing."""

    @abstractmethod
    def update(self, p_value: float, discovery: bool, faced: float) -> None:
        """Take in a test of this layer. `faced` is the smallest level among the pending layers."""

    def keep_history_in(self, new_table: Callable[[], dict[str, Any]]) -> dict[str, Any] | None:
        """A rule whose state has no bound keeps the part that grows in a new table, and returns it."""
        return None

    def dump(self) -> list[Any]:
        """The state, as JSON values. Its size has a bound."""
        return [self.discoveries, *[getattr(self, name) for name in self.STATE]]

    def load(self, state: list[Any]) -> None:
        for name, value in zip(("discoveries", *self.STATE), state, strict=True):
            setattr(self, name, value)


class ExperimentRule(Rule):
    """A rule that needs no outcome to offer the next level, and so can fix all of an experiment's at its start."""

    __slots__ = ()

    def offer(self, t: int, weights: Sequence[float | None], greatest_stake: float) -> list[float | None]:
        """The levels of hypotheses `t` onwards. Weight and level are None where this layer is not pending."""
        levels: list[float | None] = []
        for number, weight in enumerate(weights, t):
            levels.append(None if weight is None else self.level(number))
            if weight is not None:
                self.advance()
        return levels

    def update(self, p_value: float, discovery: bool, faced: float) -> None:
        self.advance()
        if discovery:
            self.earn()

    # Each rule has some of these.

    def advance(self) -> None:
        """A level has been given out."""

    def earn(self) -> None:
        """A discovery has been counted."""

    def stake(self, hypotheses: Sequence[Planned], index: int) -> None:
        """These have just started. `index` is this layer's among their levels."""

    def due_a_refund(self, hypotheses: Sequence[Planned], above_tau: bool) -> list[Planned]:
        """Those whose stakes are due back. Every layer gives the same answer."""
        return []

    def refund(self, hypotheses: Sequence[Planned], index: int) -> None:
        """Give back to this layer the wealth that these hypotheses staked."""
