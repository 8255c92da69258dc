"""The chance of a win by the planned end."""

from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from layerfdr import Session
from layerfdr.simulation.launches import LAYERS, Year
from layerfdr.stats import forecast
from layerfdr.stats.forecast import chance_of_win


def worst_gap(year, reps=8):
    """Between forecast and outcome, in five bands of the forecast, for the goals still open at each interim look."""
    rng, forecasts, won = np.random.default_rng(0), [], set()
    for rep in range(reps):
        session, run = Session.for_verdicts(LAYERS), year.draw(rng)
        for record in run.records():
            won |= {(rep, each.experiment, each.id) for each in session.take(record) if each.discovery}
            if record.type == "look" and record.progress < 1:
                planned = session.experiments.running[record.experiment].planned
                for result in record.results:
                    if not (goal := planned[id := f"{result.variant}/{result.metric}"]).seq:
                        figures = result.estimate, result.std_error, record.progress, goal.bound, goal.p_value
                        forecasts.append(((rep, record.experiment, id), chance_of_win(*figures, 0.8)))
    chances, outcomes = np.array([(chance, goal in won) for goal, chance in forecasts]).T
    bands = np.minimum(chances * 5, 4).astype(int)
    return max(abs((chances - outcomes)[bands == band].mean()) for band in range(5))


def goals_alone(**year):
    return Year(guardrails=0, secondary=0, days=5, variants=3, **year)


def test_it_is_calibrated_in_the_simulated_year():
    assert worst_gap(goals_alone()) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("year", [{"win_share": 0.1}, {"win_share": 0.35}, {"effect": 2}, {"effect": 5}], ids=str)
def test_it_is_not_far_off_in_other_years(year):
    assert worst_gap(goals_alone(**year)) < 0.2


def test_a_flat_prior_would_not_be_calibrated(monkeypatch):
    monkeypatch.setattr(forecast, "_PRIOR", ((1.0, 0.0, 1e6),))
    assert worst_gap(goals_alone()) > 0.15


def test_what_is_settled_is_certain():
    assert chance_of_win(-1, 1, 0.6, 0.01, 0.001, 0.8) == chance_of_win(0, 1, 0.6, inf, 1, 0.8) == 1
    assert [chance_of_win(z, 1, 1, 0.025, 1, 1) for z in (1.95, 1.97)] == [0, 1]
    assert chance_of_win(9, 1, 0.5, 0, 1, 0.8) == 0


@given(st.floats(-1e300, 1e300), st.floats(5e-324, 1e300), st.floats(1e-9, 3), st.floats(0, 0.5))
def test_it_is_a_chance_that_rises_towards_good(estimate, std_error, progress, level):
    rest = std_error, progress, level, 1.0, 0.8
    chance = chance_of_win(estimate, *rest)
    assert 0 <= chance <= 1
    assert chance == chance_of_win(-estimate, *rest, good="down")
    assert chance <= chance_of_win(estimate + std_error, *rest) + 1e-9
