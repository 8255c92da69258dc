"""LOND: levels based on the number of discoveries (Wang and Dai, Algorithm 2), and its variants."""

from layerfdr.stats.rules.base import ExperimentRule, Parameters
from layerfdr.stats.sequences import harmonic


class Lond(ExperimentRule):
    """level = α · γ_t · (R + 1). Against p = min(1, 1/e) it is e-LOND."""

    __slots__ = ("gamma",)

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.gamma = parameters.sequence.gamma

    def level(self, t: int) -> float:
        return self.alpha * self.gamma(t) * (self.discoveries + 1)


class DependentLond(Lond):
    """LOND's level divided by 1 + 1/2 + … + 1/t, which pays for any dependence."""

    __slots__ = ()

    def level(self, t: int) -> float:
        return super().level(t) / harmonic(t)


class ModifiedLond(Lond):
    """LOND's level at κ, the count of tests that this layer has really made, this one included."""

    __slots__ = ("kappa",)
    STATE = ("kappa",)

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.kappa = 1

    def level(self, t: int) -> float:
        return super().level(self.kappa)

    def advance(self) -> None:
        self.kappa += 1
