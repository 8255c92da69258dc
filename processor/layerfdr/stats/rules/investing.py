"""α-investing (Wang and Dai, Algorithm 1). Wealth W starts at α·η; a test spends φ, a discovery earns ψ."""

from layerfdr.stats.rules.base import Parameters, Rule


def fair_spend(level: float) -> float:
    """φ for a test at this level."""
    return level / (1 - level)


def greatest_reward(alpha: float, level: float, spend: float, rho: float) -> float:
    """The bound on ψ that the proof of Theorem 1 needs. The paper prints its − 1 as + 1."""
    return min(spend / rho + alpha, spend / level + alpha - 1)


class PacedInvesting(Rule):
    """With x = W / 2ζ, level = min(α, x / (1 + x)). A test spends half of W at most, so W never runs out."""

    __slots__ = ("zeta",)
    STATE = ("wealth", "zeta")

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.wealth = parameters.alpha * parameters.eta
        self.zeta = 1

    def level(self, t: int) -> float:
        x: float = self.wealth / (2 * self.zeta)
        level = x / (1 + x)
        return level if level < self.alpha else self.alpha

    def update(self, p_value: float, discovery: bool, faced: float) -> None:
        if discovery:
            self.wealth += self.alpha  # ψ − φ
            self.zeta = 1
        else:
            self.wealth -= fair_spend(self.level(0))
            self.zeta += 1


class ConstantInvesting(Rule):
    """A fixed level, φ and ψ while W ≥ φ; after that, level 0."""

    __slots__ = ("parameters",)
    STATE = ("wealth",)

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.parameters = parameters
        self.wealth = parameters.alpha * parameters.eta

    def solvent(self) -> bool:
        return bool(self.wealth >= self.parameters.spend)

    def level(self, t: int) -> float:
        return self.parameters.level if self.solvent() else 0.0

    def update(self, p_value: float, discovery: bool, faced: float) -> None:
        if self.solvent():
            self.wealth += (self.parameters.reward if discovery else 0.0) - self.parameters.spend


class OverdraftInvesting(ConstantInvesting):
    """Algorithm 1 to the letter: it tests while W > 0, so W can end below 0, which the proof does not allow.

    Once any layer is insolvent, the multi-layer step halts the whole session.
    """

    __slots__ = ()

    def solvent(self) -> bool:
        return bool(self.wealth > 0)
