"""LORD: levels based on recent discovery (Wang and Dai, Algorithm 3)."""

from functools import lru_cache

from layerfdr.stats.rules.base import Parameters, Rule
from layerfdr.stats.sequences import Sequence

#: ζ returns to 1 at each discovery, so this many terms of γ are worth keeping.
_KEPT = 256


@lru_cache(maxsize=64)
def _first_terms(sequence: Sequence) -> tuple[float, ...]:
    return tuple(sequence.gamma(j) for j in range(1, _KEPT + 1))


class Lord(Rule):
    """level = α · γ_ζ, where ζ counts the layer's tests since its last discovery, this one included."""

    __slots__ = ("first", "gamma", "zeta")
    STATE = ("zeta",)

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.gamma = parameters.sequence.gamma
        self.first = _first_terms(parameters.sequence)
        self.zeta = 1

    def level(self, t: int) -> float:
        zeta = self.zeta
        return self.alpha * (self.first[zeta - 1] if zeta <= _KEPT else self.gamma(zeta))

    def update(self, p_value: float, discovery: bool, faced: float) -> None:
        self.zeta = 1 if discovery else self.zeta + 1
