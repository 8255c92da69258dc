"""LORD++, SAFFRON and ADDIS: one rule with three clocks.

Each discovery earns a reward, which is then spent along γ as the layer's clock c advances. With c_k the clock
just after discovery k, the rewards now offer

    S = w0 · γ_{c+1} + (α − w0) · γ_{c−c_1+1} + α · Σ_{k≥2} γ_{c−c_k+1}.
"""

from collections.abc import Callable
from typing import Any

from layerfdr.stats.rules.base import ExperimentRule, Parameters, Rule
from layerfdr.stats.rules.rewards import FadingRewards, WindowedRewards
from layerfdr.stats.sequences import Horizon


class Addis(Rule):
    """level = min(λ, (τ − λ) · S), and the clock counts tests with λ < p ≤ τ. With τ = 1 it is SAFFRON."""

    __slots__ = ("lambda_", "rewards", "tau", "w0")

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.lambda_, self.tau, self.w0 = parameters.lambda_, parameters.tau, parameters.w0
        sequence = parameters.sequence
        self.rewards = WindowedRewards(sequence) if isinstance(sequence, Horizon) else FadingRewards(sequence)
        self.rewards.add(self.w0)

    def level(self, t: int) -> float:
        level = (self.tau - self.lambda_) * self.rewards.offer
        return level if level < self.lambda_ else self.lambda_

    def update(self, p_value: float, discovery: bool, faced: float) -> None:
        if discovery:
            self.earn()
        elif self.lambda_ < p_value <= self.tau:
            self.rewards.tick()

    def earn(self) -> None:
        self.rewards.add(self.alpha - self.w0 if self.discoveries == 1 else self.alpha)

    def keep_history_in(self, new_table: Callable[[], dict[str, Any]]) -> dict[str, Any] | None:
        if not isinstance(self.rewards, WindowedRewards):
            return None
        self.rewards.totals = new_table()
        self.rewards.add(0.0)
        return self.rewards.totals

    def dump(self) -> list[Any]:
        return [self.discoveries, *self.rewards.dump()]

    def load(self, state: list[Any]) -> None:
        self.discoveries = state[0]
        self.rewards.load(state[1:])


class LordPlusPlus(Addis, ExperimentRule):
    """level = S, and the clock counts every test."""

    __slots__ = ()

    def level(self, t: int) -> float:
        return self.rewards.offer

    def advance(self) -> None:
        self.rewards.tick()

    update = ExperimentRule.update
