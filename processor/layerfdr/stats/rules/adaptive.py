"""The adaptive rule: a layer pays only for the level that a hypothesis really faced.

A null group holds only null hypotheses, so a test discovers it with probability at most b, the smallest level
among the pending layers, and the payment b / (τ − λ), due when λ < p ≤ τ, has an expectation of at least b.
Payments never exceed α · max(R, 1), so E[V] ≤ α · E[max(R, 1)].
"""

from layerfdr.stats.rules.base import Parameters, Rule

_PACE = 0.3


class Adaptive(Rule):
    """level = min(α, λ, (τ − λ) · 0.3 · W / (1 + z + 0.3 · g)).

    The clock counts tests with λ < p ≤ τ. z is its advance since the last discovery, and g is the mean gap
    between discoveries.
    """

    __slots__ = ("cap", "clock", "gap", "lambda_", "tau", "z")
    STATE = ("wealth", "clock", "z", "gap")

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.lambda_, self.tau = parameters.lambda_, parameters.tau
        self.cap = min(self.alpha, self.lambda_)
        self.wealth = self.alpha
        self.clock = self.z = 0
        self.gap = 0.0

    def level(self, t: int) -> float:
        level: float = (self.tau - self.lambda_) * _PACE * self.wealth / (1 + self.z + _PACE * self.gap)
        return level if level < self.cap else self.cap

    def update(self, p_value: float, discovery: bool, faced: float) -> None:
        if discovery:
            self.z = 0
            self.gap = self.clock / self.discoveries
            if self.discoveries > 1:
                self.wealth += self.alpha
        elif self.lambda_ < p_value <= self.tau:
            self.wealth -= faced / (self.tau - self.lambda_)
            self.clock += 1
            self.z += 1
