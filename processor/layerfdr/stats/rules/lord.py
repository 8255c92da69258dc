"""LORD: levels based on recent discovery (Wang and Dai, Algorithm 3)."""

from layerfdr.stats.rules.base import Parameters, Rule


class Lord(Rule):
    """level = α · γ_ζ, where ζ counts the layer's tests since its last discovery, this one included."""

    __slots__ = ("gamma", "zeta")
    STATE = ("zeta",)

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.gamma = parameters.sequence.gamma
        self.zeta = 1

    def level(self, t: int) -> float:
        return self.alpha * self.gamma(self.zeta)

    def update(self, p_value: float, discovery: bool, faced: float) -> None:
        self.zeta = 1 if discovery else self.zeta + 1
