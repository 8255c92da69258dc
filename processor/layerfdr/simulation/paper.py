"""The simulation study of Wang and Dai. docs/paper.md gives the choices that the paper leaves open."""

import os
import signal
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import product
from multiprocessing import Pool
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from layerfdr.simulation.trials import Codes, Flags, Floats, Score, Stream, rates
from layerfdr.stats.settings import Settings

ALPHA = 0.1
BETAS = [n / 2 for n in range(1, 11)]
GROUPS, GROUP_SIZE, TRUE_GROUPS = 20, 10, 4
_TESTS = GROUPS * GROUP_SIZE
#: The unbalanced structure's p₁: the chance that the next hypothesis is in another group.
_SWITCH = 0.5

_POWER = {"sequence": {"power": 1.2}}
_RULES: dict[str, dict[str, Any]] = {
    "GAI": {"method": "alpha-investing", "spending": "overdraft"},
    "LORD": {"method": "lord", **_POWER},
    "LOND": {"method": "lond", **_POWER},
}
METHODS = {
    **{name: Settings({"alpha": ALPHA, **rule}) for name, rule in _RULES.items()},
    **{f"ml-{name}": Settings({"alpha": ALPHA, "layers": ["group"], **rule}) for name, rule in _RULES.items()},
    "ml-LOND_m": Settings({"alpha": ALPHA, "layers": ["group"], "method": "lond-modified", **_POWER}),
}


class Scenario(NamedTuple):
    structure: str
    pattern: str
    strength: str
    #: The percentage of a true group's hypotheses that are true.
    k: int


_STRENGTHS = ("constant", "increasing", "decreasing")
FIGURES = {
    1: [Scenario(structure, "fixed", "constant", 100) for structure in ("block", "interleaved", "unbalanced")],
    2: [Scenario("interleaved", pattern, "constant", 100) for pattern in ("fixed", "random", "markov")],
    3: [Scenario("block", "fixed", strength, 100) for strength in _STRENGTHS],
    4: [Scenario("interleaved", "random", strength, 50) for strength in _STRENGTHS],
}
SCENARIOS = list(dict.fromkeys(scenario for panels in FIGURES.values() for scenario in panels))
STEPS = len(SCENARIOS) * len(BETAS)


def scenario_of(row: dict[str, Any]) -> Scenario:
    return Scenario(*(row[name] for name in Scenario._fields))


def study(reps: int, seed: int) -> Iterator[list[dict[str, Any]]]:
    """The rows of `results.csv`, in `STEPS` parts. A scenario that two figures share is run once."""
    # Ctrl-C is left to this process, which then ends the others.
    with Pool(min(os.cpu_count() or 1, 8), signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap(partial(_case, reps, seed), product(SCENARIOS, BETAS))


def _case(reps: int, seed: int, case: tuple[Scenario, float]) -> list[dict[str, Any]]:
    scenario, beta = case
    rng = np.random.default_rng([seed, SCENARIOS.index(scenario), int(2 * beta)])
    return [
        {"figure": figure, **scenario._asdict(), "beta": beta, "method": method, "layer": layer, **result}
        for (method, layer), result in measure(scenario, beta, reps, rng).items()
        for figure, panels in FIGURES.items()
        if scenario in panels
    ]


def measure(
    scenario: Scenario, beta: float, reps: int, rng: Generator, methods: dict[str, Settings] = METHODS
) -> dict[tuple[str, str], dict[str, float | None]]:
    """All the methods see the same streams."""
    scores: dict[tuple[str, str], list[Score]] = defaultdict(list)
    for _ in range(reps):
        groups = _groups(scenario.structure, rng)
        truth = _markov(rng) if scenario.pattern == "markov" else _truth(scenario, groups, rng)
        stream = Stream(rng.standard_normal(_TESTS) + _means(scenario.strength, beta, truth), truth, {"group": groups})
        for method, settings in methods.items():
            for layer, score in stream.score(stream.decide(settings)).items():
                scores[method, layer].append(score)
    return {key: rates(values) for key, values in scores.items()}


def _groups(structure: str, rng: Generator) -> Codes:
    if structure == "block":
        return np.arange(_TESTS) // GROUP_SIZE
    if structure == "interleaved":
        return np.arange(_TESTS) % GROUPS
    jumps = (rng.random(_TESTS) < _SWITCH) * rng.integers(1, GROUPS, _TESTS)
    jumps[0] = 0
    return np.cumsum(jumps) % GROUPS


def _truth(scenario: Scenario, groups: Codes, rng: Generator) -> Flags:
    truth, fixed = np.zeros(_TESTS, np.bool_), scenario.pattern == "fixed"
    for group in range(TRUE_GROUPS) if fixed else rng.choice(GROUPS, TRUE_GROUPS, replace=False):
        members = np.flatnonzero(groups == group)
        truth[(members if fixed else rng.permutation(members))[: round(len(members) * scenario.k / 100)]] = True
    return truth


def _markov(rng: Generator) -> Flags:
    """Stationary: a fair coin. Erupting: the last value again, with chance 0.9. A state lasts with chance 0.9."""
    erupting = np.cumsum(rng.random(_TESTS) < 0.1) % 2 == 1
    flips = rng.random(_TESTS) < np.where(erupting, 0.1, 0.5)
    flips[0] = rng.random() < 0.5
    truth: Flags = np.cumsum(flips) % 2 == 1
    return truth


def _means(strength: str, beta: float, truth: Flags) -> Floats:
    share = np.cumsum(truth) / max(truth.sum(), 1)
    factor = 1.5 if strength == "constant" else 1 + share if strength == "increasing" else 2 - share
    means: Floats = beta * truth * factor
    return means
