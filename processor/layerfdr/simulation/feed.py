"""The demo's feed for the methods that give no verdicts. A few teams do good work, and most ideas do nothing."""

from collections.abc import Iterable, Iterator

import numpy as np

from layerfdr.engine.decision import Decision
from layerfdr.engine.records import Hypothesis
from layerfdr.simulation.power import Design
from layerfdr.simulation.trials import Flags

LAYERS = {"team": 60, "metric": 40}


class LoneFeed:
    """Independent results, one at a time."""

    def __init__(self, seed: int) -> None:
        design = Design(12_000, LAYERS, true_share=0.08, effect=4.5, true_groups=0.3)
        self.stream = design.draw(np.random.default_rng(seed))
        self.description = f"{design.tests:,} generated A/B results"
        self.habits = {"p < 0.05": np.array(self.stream.p_values) < 0.05}

    def records(self, session: str, layers: Iterable[str]) -> Iterator[object]:
        for n, (z, row) in enumerate(zip(self.stream.z.tolist(), self.stream.rows, strict=True), 1):
            yield Hypothesis(session, f"exp-{n}", z=z, groups={layer: f"{layer}-{row[layer]}" for layer in layers})

    def found(self, decisions: Iterable[Decision]) -> Flags:
        return np.fromiter((decision.discovery for decision in decisions), np.bool_)
