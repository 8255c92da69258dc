"""Posterior sums. `tests/advice/test_simulations.py` holds them to the truth."""

from math import isfinite

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from layerfdr.stats.impact import Measured, expected_sums

NOISE = [Measured(z, 1, 1, 1) for z in np.random.default_rng(0).standard_normal(500)]


def test_the_luckiest_of_many_that_do_nothing_are_worth_little_and_a_huge_effect_is_kept():
    lucky = [n for n, each in enumerate(NOISE) if each.estimate > 2]
    found = expected_sums([*NOISE, Measured(500, 1, 1, 1)], {"lucky": lucky, "huge": [500]})
    assert found["lucky"].low < 0 < found["lucky"].expected < 0.2 * sum(NOISE[n].estimate for n in lucky)
    assert found["huge"].expected == pytest.approx(500, abs=0.1)
    assert found["huge"].high - found["huge"].low == pytest.approx(4.2, abs=0.2)


def test_a_goals_units_and_direction_do_not_matter():
    up = expected_sums([*NOISE, Measured(4, 1, 0.6, 1)], {"g": [500]})["g"]
    down = expected_sums([*NOISE, Measured(-4000, 1000, 0.6, -1)], {"g": [500]})["g"]
    assert down == pytest.approx((-1000 * up.expected, -1000 * up.high, -1000 * up.low))


@settings(max_examples=30)
@given(
    st.lists(
        st.builds(
            Measured, st.floats(-1e150, 1e150), st.floats(1e-150, 1e150), st.floats(0, 3), st.sampled_from([1, -1])
        ),
        min_size=1,
        max_size=20,
    )
)
def test_any_evidence_that_a_look_may_bring_gives_an_interval(goals):
    found = expected_sums(goals, {"g": range(len(goals))})["g"]
    assert all(map(isfinite, found))
    assert found.low <= found.expected <= found.high
