"""What every rule has, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from layerfdr.stats.sequences import Sequence


@dataclass(frozen=True, slots=True)
class Parameters:
    """One layer's settings, with every default filled in. Each rule reads those that concern it."""

    alpha: float
    sequence: Sequence
    w0: float
    lambda_: float
    tau: float
    eta: float
    level: float
    spend: float
    reward: float


class Rule(ABC):
    __slots__ = ("alpha", "discoveries", "wealth")

    #: The attributes that change from test to test, in the order in which they are stored.
    STATE: ClassVar[tuple[str, ...]] = ()

    def __init__(self, parameters: Parameters) -> None:
        self.alpha = parameters.alpha
        #: R. The multi-layer step counts a discovery before it calls `update`.
        self.discoveries = 0
        #: W, for the rules that have one.
        self.wealth: Any = None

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
