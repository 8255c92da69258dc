"""An experiment's policy: all that sets one kind of experiment apart from another in the multi-layer step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import floor
from typing import ClassVar

from layerfdr.stats.looks import Planned


class Policy(ABC):
    __slots__ = ()

    #: The most of a layer's wealth that the experiment may stake, for a rule that has one.
    greatest_stake: ClassVar[float] = 1.0
    #: Whether a P above τ is refunded. That is safe only if no later look can lower it.
    refunds_above_tau: ClassVar[bool] = False

    @abstractmethod
    def share(self, progress: float, reached: float) -> float:
        """Of a look at this progress, after looks up to `reached`. One experiment's sum to at most 1."""

    def is_discovery(self, hypothesis: Planned) -> bool:
        return hypothesis.p_value < hypothesis.bound


@dataclass(frozen=True)
class ByTenths(Policy):
    """Ordinary evidence: the first look to reach each tenth of the plan counts, and so does the final one."""

    final_share: float = 0.8
    interim_share: float = 0.2 / 9

    def share(self, progress: float, reached: float) -> float:
        if progress >= 1:
            return self.final_share
        return self.interim_share if _tenth(progress) > _tenth(reached) else 0.0


class AlwaysValid(Policy):
    """Evidence that is valid at any stopping time has paid for its looks already."""

    def share(self, progress: float, reached: float) -> float:
        return 1.0


class OneShot(AlwaysValid):
    """The experiment's first record is its final one."""

    refunds_above_tau = True


BY_TENTHS, ALWAYS_VALID, ONE_SHOT = ByTenths(), AlwaysValid(), OneShot()


def policy_of(always_valid: bool, one_shot: bool = False) -> Policy:
    """Of an experiment that is sent as `experiment` records."""
    return ONE_SHOT if one_shot else ALWAYS_VALID if always_valid else BY_TENTHS


def _tenth(progress: float) -> int:
    return min(9, floor(10 * progress + 1e-9))
