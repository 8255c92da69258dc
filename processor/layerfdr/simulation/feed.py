"""The demo's feeds. A few teams do good work, and most of the ideas of the others do nothing."""

from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from layerfdr.engine.decision import Decision
from layerfdr.engine.records import Hypothesis
from layerfdr.simulation.power import Design
from layerfdr.simulation.programme import Programme
from layerfdr.simulation.trials import Flags

LAYERS = {"team": 60, "metric": 40}


class ExperimentFeed:
    """A year of experiments, each looked at every day."""

    def __init__(self, seed: int) -> None:
        programme = Programme(12, 52, layers=LAYERS, true_share=0.08, effect=5, true_groups=0.3)
        self._run = run = programme.draw(np.random.default_rng(seed))
        self.stream = run.stream
        self.description = (
            f"{programme.experiments:,} generated experiments with daily looks, {len(self.stream.z):,} results"
        )
        #: What would be claimed without layerfdr.
        self.habits = {"p < 0.05 at any look": run.habits()["first good look"][0]}

    def records(self, session: str) -> Iterator[object]:
        return (msgspec.structs.replace(record, session=session) for record in self._run.records)

    def found(self, decisions: Iterable[Decision]) -> Flags:
        found = np.zeros(len(self.stream.z), np.bool_)
        found[[self._run.index(each.experiment, each.id) for each in decisions if each.discovery]] = True
        return found


class LoneFeed:
    """Independent results, one at a time, for the methods that take no experiments."""

    def __init__(self, seed: int) -> None:
        design = Design(12_000, LAYERS, true_share=0.08, effect=4.5, true_groups=0.3)
        self.stream = design.draw(np.random.default_rng(seed))
        self.description = f"{design.tests:,} generated A/B results"
        self.habits = {"p < 0.05": np.array(self.stream.p_values) < 0.05}

    def records(self, session: str) -> Iterator[object]:
        for n, (z, row) in enumerate(zip(self.stream.z.tolist(), self.stream.rows, strict=True), 1):
            yield Hypothesis(
                session, f"exp-{n}", z=z, groups={layer: f"{layer}-{group}" for layer, group in row.items()}
            )

    def found(self, decisions: Iterable[Decision]) -> Flags:
        return np.fromiter((decision.discovery for decision in decisions), np.bool_)


Feed = ExperimentFeed | LoneFeed
