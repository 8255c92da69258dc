"""Power and error rates for a design that the user describes."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import sqrt
from typing import Any

import numpy as np
from numpy.random import Generator

from layerfdr.errors import LayerFDRError
from layerfdr.simulation.trials import Codes, Flags, Score, Stream, rates
from layerfdr.stats.settings import Settings

#: The methods to choose from, and one variant that is worth its own row.
VARIANTS: dict[str, dict[str, Any]] = {"lond-arbitrary": {"method": "lond", "dependence": "arbitrary"}}


@dataclass(frozen=True)
class Design:
    tests: int
    #: The number of groups in each layer.
    layers: Mapping[str, int] = field(default_factory=dict)
    #: The share of all hypotheses that have a true effect, and its size in standard errors.
    true_share: float = 0.1
    effect: float = 3.5
    #: The share of each layer's groups in which those effects lie.
    true_groups: float = 0.5
    #: Runs of `variants` tests share a control group, which gives their z this correlation.
    correlation: float = 0.0
    variants: int = 4
    #: Each layer's groups lie within those of the layer before. Otherwise the layers cross at random.
    nested: bool = False

    def draw(self, rng: Generator) -> Stream:
        draws = rng.random(self.tests)
        groups = {
            layer: ((draws if self.nested else rng.random(self.tests)) * count).astype(np.int64)
            for layer, count in self.layers.items()
        }
        truth = self.draw_truth(rng, groups)
        controls = rng.standard_normal(self.tests // self.variants + 1).repeat(self.variants)[: self.tests]
        noise = sqrt(self.correlation) * controls + sqrt(1 - self.correlation) * rng.standard_normal(self.tests)
        return Stream(noise + self.effect * truth, truth, groups)

    def draw_truth(self, rng: Generator, groups: Mapping[str, Codes]) -> Flags:
        eligible: Flags = np.ones(self.tests, np.bool_)
        for layer, count in self.layers.items():
            eligible &= groups[layer] < max(1, round(self.true_groups * count))
        return eligible & (rng.random(self.tests) * self._eligible_share() < self.true_share)

    def _eligible_share(self) -> float:
        shares = [max(1, round(self.true_groups * count)) / count for count in self.layers.values()]
        return min(shares, default=1.0) if self.nested else float(np.prod(shares))

    def check(self) -> None:
        if self.true_share > self._eligible_share():
            raise LayerFDRError(
                f"only {self._eligible_share():.3g} of the tests lie in true groups in every layer, so "
                f"{self.true_share:g} of them cannot be true; raise --true-groups, or lower --true-share"
            )
        counts = list(self.layers.values())
        if self.nested and any(inner % outer for outer, inner in zip(counts, counts[1:], strict=False)):  # noqa: RUF007
            raise LayerFDRError("with --nested, each layer's number of groups must be a multiple of the one before")


def contestants(methods: Sequence[str], alpha: float, layers: list[str]) -> dict[tuple[str, bool], Settings]:
    """Each method with the layers, and without."""
    return {
        (method, layered): Settings(
            {"method": method, "alpha": alpha, "layers": layers * layered, **VARIANTS.get(method, {})}
        )
        for method in methods
        for layered in ((True, False) if layers else (False,))
    }


def estimate(
    design: Design,
    methods: Sequence[str],
    alpha: float,
    reps: int,
    seed: int,
    on_rep: Callable[[], object] = lambda: None,
) -> list[dict[str, Any]]:
    """A row for each method and layer, with the layers and without. All see the same streams."""
    design.check()
    runs = contestants(methods, alpha, list(design.layers))
    scores: dict[tuple[str, bool, str], list[Score]] = defaultdict(list)
    rng = np.random.default_rng(seed)
    for _ in range(reps):
        stream = design.draw(rng)
        from_e_values = (1 / np.maximum(stream.e_values(design.effect), 1)).tolist()
        for (method, layered), settings in runs.items():
            found = stream.decide(settings, from_e_values if settings.traits.needs_e_values else None)
            for layer, score in stream.score(found).items():
                scores[method, layered, layer].append(score)
        on_rep()
    return [
        {"method": method, "with_layers": layered, "layer": layer, **rates(values)}
        for (method, layered, layer), values in scores.items()
    ]
