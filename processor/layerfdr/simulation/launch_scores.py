"""What was shipped and what was rolled back in a year of launches, by verdicts and by habit, against the truth."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from layerfdr.engine.decision import Decision
from layerfdr.engine.opening import new_settings
from layerfdr.engine.records import Plan
from layerfdr.engine.session import Session
from layerfdr.simulation.launches import LAYERS, SESSION, SIGNIFICANT, Launches, Year
from layerfdr.simulation.trials import Flags, Floats
from layerfdr.stats.settings import Settings

VERDICTS = "verdicts"
#: Each figure of a run, as a count and what it is out of.
Tally = dict[str, tuple[float, float]]


class Calls(NamedTuple):
    """By experiment and variant. One that was shipped and then rolled back is both."""

    shipped: Flags
    rolled_back: Flags
    #: From the start to its first verdict.
    days: Floats


class Truth(NamedTuple):
    """By experiment and variant."""

    improves: Flags
    #: A guardrail is worse than its margin.
    breaches: Flags
    #: It breaches, or its goal is worse.
    harms: Flags


def truth_of(run: Launches) -> Truth:
    goal, guardrails = run.effects[..., 0], run.effects[..., 1 : 1 + run.year.guardrails]
    breaches = np.logical_or.reduce(guardrails < -run.year.margin, axis=2)
    return Truth(goal > 0, breaches, breaches | (goal < 0))


def decide(run: Launches, settings: Settings) -> list[Decision]:
    take = Session.from_settings(SESSION, settings).take
    return [decision for record in run.records() for decision in take(record)]


def calls_in(run: Launches, decisions: Iterable[Decision]) -> Calls:
    shape = run.year.shape[:2]
    calls = Calls(np.zeros(shape, np.bool_), np.zeros(shape, np.bool_), np.zeros(shape))
    numbers: dict[str | None, int] = {name: n for n, name in enumerate(run.names)}
    for decision in decisions:
        if decision.verdict:
            at = numbers[decision.experiment], run.variants.index(decision.id)
            calls.shipped[at] |= decision.verdict == "ship"
            calls.rolled_back[at] |= decision.verdict == "harm"
            if not decision.replaces:
                calls.days[at] = (decision.progress or 0) * run.year.days
    return calls


def habits(run: Launches) -> dict[str, Calls]:
    """A look is bad if the goal or a guardrail is down with p < 0.05, and else good if the goal is up with it.

    Both habits roll back what has not shipped and looks bad at the planned end.
    """
    year = run.year
    bad = run.z[..., : 1 + year.guardrails].min(axis=3) < -SIGNIFICANT
    good = (run.z[..., 0] > SIGNIFICANT) & ~bad
    ever, full = good.any(axis=1), np.full(year.shape[:2], float(year.days))
    first = np.where(ever, (good.argmax(axis=1) + 1) / year.looks_per_day, full)
    return {
        "p < 0.05 at the end": Calls(good[:, -1], bad[:, -1], full),
        "p < 0.05 at the first good look": Calls(ever, bad[:, -1] & ~ever, first),
    }


def tally(truth: Truth, calls: Calls) -> Tally:
    def among(chosen: Flags, values: Flags | Floats) -> tuple[float, float]:
        return float(values[chosen].sum()), float(chosen.sum())

    false_ships = among(calls.shipped, ~truth.improves)
    return {
        "false_ships": false_ships,
        "good_shipped": among(truth.improves & ~truth.breaches, calls.shipped & ~calls.rolled_back),
        "harm_caught": among(truth.harms, calls.rolled_back),
        "false_alarms": among(~truth.harms, calls.rolled_back),
        "days": (float(calls.days.sum()), calls.days.size),
        "days_to_ship": among(calls.shipped, calls.days),
        "breaches_shipped": among(truth.breaches, calls.shipped),
        # What α bounds.
        "ship_mfdr": (false_ships[0], float(calls.shipped.any(axis=1).sum()) + 1),
    }


def tallies(run: Launches, decisions: Iterable[Decision]) -> dict[str, Tally]:
    """Of these decisions' verdicts, and of each habit on the same data."""
    truth = truth_of(run)
    return {way: tally(truth, calls) for way, calls in {VERDICTS: calls_in(run, decisions), **habits(run)}.items()}


def pooled(counts: Iterable[tuple[float, float]]) -> tuple[float, float] | tuple[None, None]:
    """The ratio of their sums over two runs or more, and its standard error by the delta method."""
    part, whole = np.array(list(counts), np.float64).T
    if not whole.any():
        return None, None
    ratio = float(part.sum() / whole.sum())
    return ratio, float((part - ratio * whole).std(ddof=1) / whole.mean()) / sqrt(len(part))


def estimate(
    year: Year, alpha: float, reps: int, seed: int, on_rep: Callable[[], object] = lambda: None
) -> list[dict[str, Any]]:
    """A row for the verdicts, and one for each habit. Each run is a new session."""
    year.check()
    settings, rng = new_settings(Plan, LAYERS, {"alpha": alpha}), np.random.default_rng(seed)
    runs: dict[str, list[Tally]] = defaultdict(list)
    for _ in range(reps):
        run = year.draw(rng)
        for way, each in tallies(run, decide(run, settings)).items():
            runs[way].append(each)
        on_rep()

    rows = []
    for way, found in runs.items():
        row: dict[str, Any] = {"decided_by": way}
        for figure in found[0]:
            row[figure], row[f"{figure}_se"] = pooled(each[figure] for each in found)
        rows.append(row)
    return rows
