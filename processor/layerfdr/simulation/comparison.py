"""Every method on one session's hypotheses, with its layers and without."""

from collections.abc import Mapping, Sequence
from typing import Any

from layerfdr.records import Hypothesis
from layerfdr.stats import evidence
from layerfdr.stats.guarantees import guarantee
from layerfdr.stats.methods import DEFAULTS
from layerfdr.stats.procedure import Procedure
from layerfdr.stats.settings import HYPOTHESIS, Settings


class _Entrant:
    def __init__(self, settings: Settings, layers: Sequence[str]) -> None:
        self.settings, self.procedure = settings, Procedure(settings)
        self.hypotheses = 0
        #: The groups that hold a discovery, also in layers that the rule does not know of.
        self.groups: dict[str, set[str]] = {layer: set() for layer in layers}


class Comparison:
    def __init__(self, base: Settings, methods: Sequence[str], options: Mapping[str, Any]) -> None:
        """`base` gives α and the layers. Each of `options` goes to the methods that take it."""
        common = {"alpha": base.alpha, "layers": base.layers, "individual": base.individual}
        self._entrants: dict[tuple[str, bool], _Entrant] = {}
        for method in methods:
            own = {"method": method, **{name: value for name, value in options.items() if name in DEFAULTS[method]}}
            if base.layers:
                layered = Settings({**common, "layer_alphas": base.layer_alphas, **own})
                self._entrants[method, True] = _Entrant(layered, base.layers)
            plain = Settings({**own, "alpha": base.layer_alphas.get(HYPOTHESIS, base.alpha), "combine": None})
            self._entrants[method, False] = _Entrant(plain, base.layers)

    def add(self, hypothesis: Hypothesis, p_value: float) -> None:
        """A method that cannot take this hypothesis drops out."""
        own, e_value = hypothesis.layer_p_values, hypothesis.e_value
        for key, entrant in list(self._entrants.items()):
            if (own and key[0] in ("adaptive", "e-lond")) or (key[0] == "e-lond" and (e_value is None or e_value < 0)):
                del self._entrants[key]
                continue
            tested = evidence.from_e_value(e_value or 0) if key[0] == "e-lond" else p_value
            if entrant.procedure.step(tested, hypothesis.groups, own):
                entrant.hypotheses += 1
                for layer, groups in entrant.groups.items():
                    groups.add(hypothesis.groups[layer])

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "method": method,
                "with_layers": layered,
                "discoveries": {HYPOTHESIS: entrant.hypotheses} | {n: len(g) for n, g in entrant.groups.items()},
                "guarantee": guarantee(entrant.settings).statement.replace(
                    "in every layer", "in every layer" if layered else "for hypotheses alone"
                ),
            }
            for (method, layered), entrant in self._entrants.items()
        ]
