"""The five promises of verdicts, each where it is hardest to keep.

Each check has a companion in which the data are noisier than they claim to be. That voids the promise, and the same
check must notice.
"""

from dataclasses import replace

import numpy as np
import pytest

from layerfdr.engine.opening import new_settings
from layerfdr.engine.records import Plan
from layerfdr.simulation.launch_scores import calls_in, decide, pooled, tally, truth_of
from layerfdr.simulation.launches import LAYERS, Launches, Year
from layerfdr.stats.verdicts import Design, Standing, step_of

pytestmark = pytest.mark.slow

#: Large, so that a few hundred experiments have errors enough to count.
ALPHA = 0.2
PLAIN = Year(experiments=40, variants=1, guardrails=0, secondary=0, days=1, earliest=1)
HARD = {
    "one final test": PLAIN,
    "hourly looks": replace(PLAIN, experiments=15, days=2, looks_per_day=24, earliest=0),
    "many variants": replace(PLAIN, experiments=15, variants=12, days=2, earliest=0),
    "near-identical metrics": replace(PLAIN, guardrails=3, secondary=4, metric_correlation=0.99, days=2, earliest=0),
    "independent metrics": replace(PLAIN, guardrails=3, secondary=4, metric_correlation=0, days=2, earliest=0),
    "stopping when it looks good": replace(PLAIN, experiments=25, variants=2, days=10, earliest=0, impatient=1),
}
each_case = pytest.mark.parametrize("year", HARD.values(), ids=HARD)


def years(year, effects_of, noise=1, reps=30):
    """Each run with its decisions. The true standard errors are `noise` times those that the looks give."""
    rng, settings = np.random.default_rng(1), new_settings(Plan, LAYERS, {"alpha": ALPHA})
    for _ in range(reps):
        effects = effects_of(year, rng)
        run = Launches(year, effects / noise, rng)
        run.z *= noise
        run.effects = effects
        yield run, decide(run, settings)


def within(bound, counts):
    ratio, error = pooled(counts)
    return ratio <= bound + 2 * error


def all_null(year, rng):
    return np.zeros(year.shape)


def sure_wins_among_nulls(year, rng):
    """They earn the wealth that the nulls then spend."""
    effects = np.zeros(year.shape)
    effects[::4, 0, 0] = 12
    return effects


def one_guardrail_at_its_margin(year, rng):
    """All else is so good that it alone stands in the way."""
    effects = np.full(year.shape, 12.0)
    effects[..., 1] = -year.margin - 1e-9
    return effects


def on_the_edge_of_harm(year, rng):
    effects = np.zeros(year.shape)
    effects[..., 1 : 1 + year.guardrails] = -year.margin
    return effects


def false_discoveries(run, decisions):
    """In each layer: the false ones, and all of them plus one."""
    first = {layer: {} for layer in ("hypothesis", *LAYERS)}
    for each in decisions:
        if each.discovery and not each.verdict:
            n = run.names.index(each.experiment)
            effect = run.effects[n, run.variants.index(each.variant), run.metrics[n].index(each.metric)]
            for layer, groups in first.items():
                groups.setdefault(
                    each.layers[layer].group or each.seq, effect <= 0 if each.role == "goal" else not effect
                )
    return {layer: (sum(groups.values()), len(groups) + 1) for layer, groups in first.items()}


def scores(runs, figure):
    return [tally(truth_of(run), calls_in(run, decisions))[figure] for run, decisions in runs]


def layers_that_hold(runs):
    counts = [false_discoveries(*each) for each in runs]
    held = {layer: within(ALPHA, [each[layer] for each in counts]) for layer in counts[0]}
    return held | {"ship": within(ALPHA, scores(runs, "ship_mfdr"))}


@each_case
@pytest.mark.parametrize("effects_of", [all_null, sure_wins_among_nulls])
def test_false_ships_and_each_layers_false_discoveries_are_held(year, effects_of):
    assert all(layers_that_hold(list(years(year, effects_of))).values())


@pytest.mark.parametrize("effects_of", [all_null, sure_wins_among_nulls])
def test_but_not_with_errors_that_are_too_small(effects_of):
    assert not any(layers_that_hold(list(years(PLAIN, effects_of, noise=2.5))).values())


def breaches_are_held_back(year, noise=1):
    year = replace(year, guardrails=max(year.guardrails, 1))
    counts = scores(years(year, one_guardrail_at_its_margin, noise), "breaches_shipped")
    assert sum(shipped for shipped, _ in counts), "the margin was never put to the test"
    return within(0.05, counts)


@pytest.mark.parametrize("case", [case for case, year in HARD.items() if not year.impatient])
def test_a_variant_just_past_a_margin_seldom_ships(case):
    """An owner who stopped would only take chances to ship away."""
    assert breaches_are_held_back(HARD[case])


def test_but_it_does_with_errors_that_are_too_small():
    assert not breaches_are_held_back(PLAIN, noise=1.3)


def false_alarms_are_held(year, noise=1):
    return within(0.05, scores(years(year, on_the_edge_of_harm, noise), "false_alarms"))


@each_case
def test_a_variant_on_the_edge_of_harm_is_seldom_rolled_back(year):
    assert false_alarms_are_held(year)


def test_but_it_is_with_errors_that_are_too_small():
    assert not false_alarms_are_held(PLAIN, noise=1.5)


def sound_splits_pass(shares, users, looks, together=1):
    """It takes thousands of experiments to see one in a thousand, so this asks the rule without a session."""
    arms, rng, broken = [f"arm-{n}" for n in range(len(shares))], np.random.default_rng(1), []
    design = Design([], dict(zip(arms, shares, strict=True)), 0.5, 0.05, 0.05)
    for _ in range(10_000 if looks == 1 else 4000):
        standing = Standing([])
        arrivals = together * rng.multinomial(users // looks // together, np.divide(shares, sum(shares)), looks)
        for number, counts in enumerate(arrivals.cumsum(axis=0).tolist(), 1):
            step = step_of(design, standing, number / looks, False, dict(zip(arms, counts, strict=True)))
            if step.ends:
                break
            standing.counted, standing.skewed = step.progress, step.skewed
        broken.append((step.broken, 1))
    return within(0.001, broken)


@pytest.mark.parametrize(
    ("shares", "users", "looks"),
    [([99, 1], 10_000, 1), ([1] * 12, 1200, 1), ([1, 1], 10_000, 50)],
    ids=["a small arm with the fewest users", "many such arms", "as many looks as can count"],
)
def test_a_sound_split_is_seldom_called_invalid(shares, users, looks):
    assert sound_splits_pass(shares, users, looks)


def test_but_it_is_if_users_are_counted_twice():
    assert not sound_splits_pass([1, 1], 10_000, 1, together=2)
