"""The portfolio rule: each hypothesis stakes wealth when its experiment starts, and gets it back unless it looks null.

A null hypothesis is discovered with probability at most b, the least of its levels, and loses its stake
b / (τ − λ) with probability at least τ − λ. So in each layer the expected false discoveries are at most the
expected stakes that are lost or still out. W never falls below 0, so those are at most α · max(R, 1);
or α · (R + 1) with `earn_first`, which is still mFDR₁.
"""

from collections.abc import Sequence

from layerfdr.stats.looks import Planned
from layerfdr.stats.rules.base import ExperimentRule, Parameters

#: The weight that is kept back for experiments to come, however short the past.
RESERVE = 20


class Portfolio(ExperimentRule):
    """level = min(α, λ, (τ − λ) · W · w / (H + Σw)), with H = 20 + max(c − m, 0) + c / (R + 1).

    The clock c is the weight of the stakes that are lost or still out, and m was c at the latest discovery.
    Σw is the weight of the experiment's hypotheses for which this layer is pending. If it may stake only a share
    of the wealth, the denominator is at least Σw over that share.
    """

    __slots__ = ("cap", "clock", "earn_first", "lambda_", "last_discovery", "tau")
    STATE = ("wealth", "clock", "last_discovery")

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.lambda_, self.tau = parameters.lambda_, parameters.tau
        self.earn_first = parameters.earn_first
        self.cap = min(self.alpha, self.lambda_)
        self.wealth = self.alpha
        self.clock = self.last_discovery = 0.0

    def level(self, t: int) -> float:
        level = self._for_each_weight(self.weight) * self.weight
        return level if level < self.cap else self.cap

    def update(self, p_value: float, discovery: bool, faced: float) -> None:
        """A stake that comes straight back is still taken first, so that it rounds as in an experiment of one."""
        stake = faced / (self.tau - self.lambda_)
        self.wealth -= stake
        self.clock += self.weight
        if not self.lambda_ < p_value <= self.tau:
            self.wealth += stake
            self.clock -= self.weight
        if discovery:
            self.earn()

    def offer(self, t: int, weights: Sequence[float | None], greatest_stake: float) -> list[float | None]:
        total = 0.0
        for weight in weights:  # not `sum`, which rounds otherwise from Python 3.12 on
            total += weight or 0.0
        unit, cap = self._for_each_weight(total, total / greatest_stake), self.cap
        return [weight and (level if (level := unit * weight) < cap else cap) for weight in weights]

    def horizon(self) -> float:
        """H."""
        clock, last_discovery = self.clock, self.last_discovery
        return RESERVE + (clock - last_discovery if clock > last_discovery else 0) + clock / (self.discoveries + 1)

    def _for_each_weight(self, total: float, least_denominator: float = 0.0) -> float:
        horizon = self.horizon()
        denominator = horizon + total if horizon + total > least_denominator else least_denominator
        unit: float = (self.tau - self.lambda_) * self.wealth / denominator
        return unit

    def stake(self, hypotheses: Sequence[Planned], index: int) -> None:
        self._move(hypotheses, index, 1)

    def refund(self, hypotheses: Sequence[Planned], index: int) -> None:
        self._move(hypotheses, index, -1)

    def _move(self, hypotheses: Sequence[Planned], index: int, sign: int) -> None:
        bounds = weights = 0.0
        for hypothesis in hypotheses:
            if hypothesis.levels[index] is not None:
                bounds += hypothesis.bound
                weights += hypothesis.weight
        if weights:
            self.wealth -= sign * bounds / (self.tau - self.lambda_)
            self.clock += sign * weights

    def due_a_refund(self, hypotheses: Sequence[Planned], above_tau: bool) -> list[Planned]:
        low, high = self.lambda_, self.tau if above_tau else 1.0
        return [each for each in hypotheses if not (each.refunded or low < each.p_value <= high)]

    def earn(self) -> None:
        self.last_discovery = self.clock
        if self.discoveries > 1 or self.earn_first:
            self.wealth += self.alpha

    def take_back(self) -> None:
        """A discovery has been retracted. Its α goes, but enough stays for the layer to live on."""
        self.wealth = max(self.wealth - self.alpha, min(self.wealth, self.alpha / 2))
