"""A programme of experiments: they overlap, their results are dependent, and their owners look every day."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import sqrt

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import ndtr

from layerfdr.engine.records import Experiment, Result
from layerfdr.engine.session import Session
from layerfdr.errors import LayerFDRError
from layerfdr.simulation.power import Design
from layerfdr.simulation.trials import Codes, Flags, Floats, Stream
from layerfdr.stats.settings import Settings

#: What looks good to an owner.
GOOD = 0.05
#: Its groups are the metrics to choose from. Every other layer groups whole experiments.
METRIC = "metric"
_MOST_FIGURES = 5_000_000

#: For each hypothesis: whether it was a discovery, and on which day of its experiment it was decided.
Decided = tuple[Flags, Codes]


@dataclass(frozen=True)
class Programme:
    experiments_per_week: float = 4
    weeks: int = 26
    #: In each experiment. The variants share a control, which gives their z this `correlation`.
    variants: int = 2
    correlation: float = 0.5
    metrics: int = 4
    metric_correlation: float = 0.5
    #: The planned length.
    days: int = 14
    daily_looks: bool = True
    #: The share of owners who stop at the first look with any p below 0.05.
    impatient: float = 0.25
    #: As in `Design`. The effect is in standard errors at the planned end.
    layers: Mapping[str, int] = field(default_factory=dict)
    true_share: float = 0.1
    effect: float = 3.5
    true_groups: float = 0.5

    @property
    def experiments(self) -> int:
        return max(1, round(self.experiments_per_week * self.weeks))

    @property
    def _design(self) -> Design:
        tests = self.experiments * self.variants * self.metrics
        return Design(tests, self.layers, self.true_share, self.effect, self.true_groups)

    def check(self) -> None:
        self._design.check()
        if self.metrics > self.layers.get(METRIC, self.metrics):
            raise LayerFDRError(
                f"an experiment cannot have {self.metrics} metrics of {self.layers[METRIC]}; raise metric= in --layers"
            )
        if (figures := self._design.tests * self.days) > _MOST_FIGURES:
            raise LayerFDRError(f"{figures:,} daily results are too many to simulate; the limit is {_MOST_FIGURES:,}")

    def draw(self, rng: Generator) -> "ProgrammeRun":
        shape = self.experiments, self.variants, self.metrics
        groups = {}
        for layer, count in self.layers.items():
            if layer == METRIC:
                chosen = np.array([rng.choice(count, self.metrics, replace=False) for _ in range(self.experiments)])
                groups[layer] = np.broadcast_to(chosen[:, None, :], shape).ravel()
            else:
                groups[layer] = rng.integers(count, size=self.experiments).repeat(self.variants * self.metrics)
        truth = self._design.draw_truth(rng, groups)

        # Each day brings new users: for the control and each variant, what all metrics share and what each adds.
        noise = rng.standard_normal((self.experiments, self.days, self.variants + 1, self.metrics + 1))
        noise = sqrt(self.metric_correlation) * noise[..., :1] + sqrt(1 - self.metric_correlation) * noise[..., 1:]
        noise = sqrt(self.correlation) * noise[:, :, :1] + sqrt(1 - self.correlation) * noise[:, :, 1:]
        days = np.arange(1, self.days + 1)[:, None]
        z = noise.reshape(self.experiments, self.days, -1).cumsum(axis=1) / np.sqrt(days)
        z += self.effect * truth.reshape(self.experiments, 1, -1) * np.sqrt(days / self.days)
        impatient = rng.random(self.experiments) < self.impatient
        return ProgrammeRun(self, z, Stream(z[:, -1].ravel(), truth, groups), impatient)


class ProgrammeRun:
    """One run of a programme. Its hypotheses are numbered experiment by experiment, as in `stream`."""

    def __init__(self, programme: Programme, z: Floats, stream: Stream, impatient: Flags) -> None:
        """`z` goes by experiment, day and result."""
        self.programme, self.stream, self._z = programme, stream, z
        count, self._days, self._size = map(int, z.shape)
        self._p: Floats = 2 * ndtr(-np.abs(z))
        #: Whether each result looks good on each day that anyone looks.
        self._good = (self._p < GOOD) & (programme.daily_looks | (np.arange(self._days) == self._days - 1))[:, None]
        good_days = self._good.any(axis=2)
        #: Of each experiment: the day of the programme on which it starts, and its own last day, from 1.
        self._starts = (np.arange(count) * 7 / programme.experiments_per_week).astype(np.int64)
        self._lengths: Codes = np.where(impatient & good_days.any(axis=1), good_days.argmax(axis=1) + 1, self._days)

    @cached_property
    def records(self) -> list[Experiment]:
        """Each experiment's first record and its looks, day by day."""
        programme, dated = self.programme, []
        names = [(layer, codes.reshape(-1, self._size).tolist()) for layer, codes in self.stream.groups.items()]
        ids = [f"variant-{v + 1}/{m + 1}" for v in range(programme.variants) for m in range(programme.metrics)]
        for n, (start, length) in enumerate(zip(self._starts.tolist(), self._lengths.tolist(), strict=True)):
            name = f"exp-{n + 1}"
            results = [
                Result(id, groups={layer: f"{layer}-{codes[n][k]}" for layer, codes in names})
                for k, id in enumerate(ids)
            ]
            dated.append((start, Experiment("experiment", "simulation", name, results, progress=0.0)))
            p_values = self._p[n].tolist()
            for day in range(1 if programme.daily_looks else length, length + 1):
                results = list(map(Result, ids, p_values[day - 1]))
                look = Experiment("experiment", "simulation", name, results, progress=day / self._days)
                look.stopped = day == length < self._days
                dated.append((start + day, look))
        return [record for _, record in sorted(dated, key=lambda pair: pair[0])]

    def index(self, experiment: str | None, id: str) -> int:
        """The number of the hypothesis that `records` gave these names."""
        variant, metric = map(int, id.removeprefix("variant-").split("/"))
        first = (int((experiment or "").removeprefix("exp-")) - 1) * self._size
        return first + (variant - 1) * self.programme.metrics + metric - 1

    def decide(self, settings: Settings) -> Decided:
        """A method that takes no experiments gets each one's last results, one by one, as they come."""
        found, days = np.zeros(len(self.stream.z), np.bool_), self._lengths.repeat(self._size)
        if not settings.takes_experiments:
            order = np.argsort(self._starts.repeat(self._size) + days, kind="stable")
            groups = {layer: codes[order] for layer, codes in self.stream.groups.items()}
            found[order] = Stream(self._last(self._z).ravel()[order], self.stream.truth[order], groups).decide(settings)
            return found, days
        take = Session.from_settings("simulation", settings).take
        for decision in (decision for record in self.records for decision in take(record) if decision.discovery):
            index = self.index(decision.experiment, decision.id)
            found[index], days[index] = True, round((decision.progress or 0) * self._days)
        return found, days

    def habits(self) -> dict[str, Decided]:
        """What is done without layerfdr. The first two judge an experiment once, wherever it has ended."""
        last, days = self._last(self._p), self._lengths.repeat(self._size)
        ranked = np.sort(last, axis=1)
        passes = ranked <= GOOD * np.arange(1, self._size + 1) / self._size
        bound = np.where(passes, ranked, -1).max(axis=1, keepdims=True)
        good = self._good & (np.arange(self._days) < self._lengths[:, None])[:, :, None]
        ever = good.any(axis=1).ravel()
        return {
            "p < 0.05": ((last < GOOD).ravel(), days),
            "BH in each experiment": ((last <= bound).ravel(), days),
            "first good look": (ever, np.where(ever, good.argmax(axis=1).ravel() + 1, days)),
        }

    def _last(self, figures: Floats) -> NDArray[np.float64]:
        return figures[np.arange(len(figures)), self._lengths - 1]
