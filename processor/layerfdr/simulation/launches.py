"""A year of launches whose truth is known, as the plans and looks that a platform would send.

Effects and margins are in standard errors at the planned end, with the usual sample. Up is good for every metric.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from heapq import merge
from itertools import product
from math import sqrt
from operator import itemgetter

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from layerfdr.engine.records import Estimate, Look, Plan, PlannedMetric
from layerfdr.errors import LayerFDRError
from layerfdr.simulation.programme import GOOD
from layerfdr.simulation.trials import Codes, Floats

LAYERS = ("team", "metric")
SESSION = "launches"
#: The z of a two-sided p-value of 0.05.
SIGNIFICANT = float(-ndtri(GOOD / 2))
#: The records give relative effects, in which this is one standard error.
_UNIT = 0.005
_USERS_PER_ARM = 100_000
#: The sizes of true effects follow a gamma distribution of this shape: their standard deviation is half their mean.
_SHAPE = 4
_FIRST_DAY = date(2027, 1, 1)
_MOST_FIGURES = 5_000_000


@dataclass(frozen=True)
class Year:
    experiments: int = 200
    teams: int = 10
    #: An experiment's goal and secondary metrics are chosen from this many.
    metrics: int = 10
    #: In each experiment, which has one goal and a control of the variants' size.
    variants: int = 2
    guardrails: int = 2
    secondary: int = 2
    metric_correlation: float = 0.3
    #: The planned length.
    days: int = 14
    looks_per_day: int = 1
    earliest: float = 0.5
    #: The share of owners who stop at the first look in which a goal is up with p below 0.05.
    impatient: float = 0.0
    #: The shares of variants that improve their goal, and that worsen it.
    win_share: float = 0.2
    loss_share: float = 0.1
    #: The share that, whatever they do to the goal, take one guardrail beyond its margin.
    breach_share: float = 0.05
    #: The mean size of a win, of a loss, and of a breach beyond the margin.
    effect: float = 3.2
    margin: float = 5.0
    #: Times the usual sample.
    sample: float = 1.0

    @property
    def looks(self) -> int:
        return self.days * self.looks_per_day

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of its results: by experiment, variant and metric. The goal comes first, and then the guardrails."""
        return self.experiments, self.variants, 1 + self.guardrails + self.secondary

    def check(self) -> None:
        if self.win_share + self.loss_share > 1:
            raise LayerFDRError("--win-share and --loss-share must not add up to more than 1")
        if self.secondary >= self.metrics:
            raise LayerFDRError(
                f"a goal and {self.secondary} secondary metrics cannot be chosen from {self.metrics}; raise --metrics"
            )
        if (figures := self.experiments * self.variants * self.shape[2] * self.looks) > _MOST_FIGURES:
            raise LayerFDRError(
                f"{figures:,} results in looks are too many to simulate; the limit is {_MOST_FIGURES:,}"
            )

    def draw(self, rng: Generator) -> "Launches":
        """A variant that moves its goal moves each secondary metric too, one time in two."""
        of_variants, guardrails = self.shape[:2], slice(1, 1 + self.guardrails)
        sizes = rng.gamma(_SHAPE, self.effect / _SHAPE, self.shape)
        luck = rng.random(of_variants)
        sign = (luck < self.win_share).astype(np.float64) - (luck >= 1 - self.loss_share)
        effects = sign[..., None] * sizes
        effects[..., 1:] *= rng.random(self.shape)[..., 1:] < 0.5
        breached = np.arange(self.guardrails) == rng.integers(self.guardrails or 1, size=(*of_variants, 1))
        breached &= rng.random((*of_variants, 1)) < self.breach_share
        effects[..., guardrails] = np.where(breached, -self.margin - sizes[..., guardrails], 0)
        return Launches(self, effects, rng)


class Launches:
    """One run of a year, in which the results have these true effects."""

    def __init__(self, year: Year, effects: Floats, rng: Generator) -> None:
        self.year, self.effects = year, effects
        count, variants, metrics = year.shape
        self.names = [f"exp-{n + 1}" for n in range(count)]
        self.variants = [f"variant-{n + 1}" for n in range(variants)]
        self.teams = [f"team-{n + 1}" for n in rng.integers(year.teams, size=count)]
        guardrails = [f"guardrail-{n + 1}" for n in range(year.guardrails)]
        #: The names of each experiment's metrics.
        self.metrics = []
        for _ in range(count):
            goal, *others = (f"metric-{n + 1}" for n in rng.choice(year.metrics, 1 + year.secondary, replace=False))
            self.metrics.append([goal, *guardrails, *others])

        # Each look brings new users: for the control and each variant, what all metrics share and what each adds.
        noise = rng.standard_normal((count, year.looks, variants + 1, metrics + 1))
        noise = sqrt(year.metric_correlation) * noise[..., :1] + sqrt(1 - year.metric_correlation) * noise[..., 1:]
        noise = (noise[:, :, 1:] - noise[:, :, :1]) / sqrt(2)
        numbers = np.arange(1, year.looks + 1)[:, None, None]
        #: By experiment, look, variant and metric.
        self.z: Floats = noise.cumsum(axis=1) / np.sqrt(numbers)
        self.z += effects[:, None] * np.sqrt(year.sample * numbers / year.looks)
        #: By experiment, look and arm; the control is first.
        self.users: Codes = rng.poisson(_USERS_PER_ARM * year.sample / year.looks, (count, year.looks, variants + 1))
        self.users = self.users.cumsum(axis=1)
        self._impatient = rng.random(count) < year.impatient

    @cached_property
    def _lengths(self) -> Codes:
        """How many looks each experiment has."""
        good = self.z[..., 0].max(axis=2) > SIGNIFICANT
        return np.where(self._impatient & good.any(axis=1), good.argmax(axis=1) + 1, self.year.looks)

    def records(self) -> Iterator[Plan | Look]:
        """In the order of time. The starts are spread evenly over the year."""
        timed = [self._timed_records(n) for n in range(self.year.experiments)]
        return map(itemgetter(1), merge(*timed, key=itemgetter(0)))

    def _timed_records(self, n: int) -> Iterator[tuple[float, Plan | Look]]:
        year, name, arms = self.year, self.names[n], ["control", *self.variants]
        start = n * 365 // year.experiments
        plan = Plan("plan", SESSION, name, self.variants, self._planned_metrics(n), dict.fromkeys(arms, 1.0))
        plan.earliest, plan.groups, plan.date = year.earliest, {"team": self.teams[n]}, _date_of(start)
        yield start, plan
        results, length = list(product(self.variants, self.metrics[n])), int(self._lengths[n])
        figures = zip(self.z[n, :length].reshape(length, -1).tolist(), self.users[n].tolist(), strict=False)
        for number, (zs, users) in enumerate(figures, 1):
            progress, day = number / year.looks, start + number / year.looks_per_day
            error = _UNIT / sqrt(progress * year.sample)
            estimates = [Estimate(*result, z * error, error) for result, z in zip(results, zs, strict=True)]
            look = Look("look", SESSION, name, estimates, progress, dict(zip(arms, users, strict=True)))
            look.stopped, look.date = number == length < year.looks, _date_of(day)
            yield day, look

    def _planned_metrics(self, n: int) -> list[PlannedMetric]:
        (goal, *others), guardrails, margin = self.metrics[n], self.year.guardrails, self.year.margin * _UNIT
        return [
            PlannedMetric(goal, "goal", "up", relative=True),
            *(PlannedMetric(name, "guardrail", "up", margin, relative=True) for name in others[:guardrails]),
            *(PlannedMetric(name, "secondary", relative=True) for name in others[guardrails:]),
        ]


def _date_of(day: float) -> str:
    return (_FIRST_DAY + timedelta(int(day))).isoformat()
