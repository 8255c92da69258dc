"""Our methods beside today's habits, on a programme of experiments."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from layerfdr.errors import LayerFDRError
from layerfdr.simulation.power import contestants
from layerfdr.simulation.programme import Programme
from layerfdr.simulation.trials import Score, rates


def estimate(
    programme: Programme,
    methods: Sequence[str],
    alpha: float,
    reps: int,
    seed: int,
    on_rep: Callable[[], object] = lambda: None,
) -> list[dict[str, Any]]:
    """A row for each method and layer, with the layers and without, and for each habit. All see the same data.

    `days` is the mean time from an experiment's start to a result's decision, and `days_to_discovery` is that of
    the true discoveries. `proven` says whether the row's error rate is guaranteed on such a programme.
    """
    programme.check()
    runs = contestants(methods, alpha, list(programme.layers))
    if unfit := [each.method for each in runs.values() if each.traits.needs_e_values]:
        raise LayerFDRError(f"a programme has no e-values, so {unfit[0]} cannot run on it")
    scores: dict[tuple[str, bool, str], list[Score]] = defaultdict(list)
    times: dict[tuple[str, bool], Any] = defaultdict(lambda: np.zeros(3))
    rng = np.random.default_rng(seed)
    for _ in range(reps):
        run = programme.draw(rng)
        decided = {key: run.decide(settings) for key, settings in runs.items()}
        decided |= {(habit, False): by_habit for habit, by_habit in run.habits().items()}
        for key, (found, days) in decided.items():
            true = found & run.stream.truth
            times[key] += days.mean(), days[true].sum(), true.sum()
            for layer, score in run.stream.score(found).items():
                scores[*key, layer].append(score)
        on_rep()

    rows = []
    for (method, layered, layer), values in scores.items():
        (days, days_of_true, true), settings = times[method, layered].tolist(), runs.get((method, layered))
        row = {"method": method, "with_layers": layered, "layer": layer, **rates(values), "days": days / reps}
        row["days_to_discovery"] = days_of_true / true if true else None
        row["proven"] = bool(settings and settings.takes_experiments and layer in settings.all_layers)
        rows.append(row)
    return rows
