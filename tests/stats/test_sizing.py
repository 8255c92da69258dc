"""The formulas for an experiment's size."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from layerfdr.stats import sizing

levels, misses = st.floats(1e-9, 0.05), st.floats(0.01, 0.5)


def test_the_usual_test_needs_the_textbooks_users():
    assert sizing.users_per_arm(1, 0.1, sizing.USUAL_LEVEL, 0.2) == pytest.approx(1569.78, abs=0.01)
    assert sizing.times_the_usual(sizing.USUAL_LEVEL) == 1
    assert sizing.miss_for_each(0.8, guardrails=3) == pytest.approx(0.05)


@given(st.floats(0.01, 100), st.floats(0.001, 10), levels, misses)
def test_the_smallest_effect_is_the_inverse_of_the_users(sd, effect, level, miss):
    users = sizing.users_per_arm(sd, effect, level, miss)
    assert sizing.smallest_effect(sd, users, level, miss) == pytest.approx(effect)


@given(st.floats(1e-4, 0.99), st.floats(0.001, 0.9), levels, misses)
def test_so_is_the_smallest_rise_of_a_rate(rate, part, level, miss):
    rise = part * (1 - rate)
    users = sizing.users_per_arm(sizing.sd_of_rates(rate, rate + rise), rise, level, miss)
    assert sizing.smallest_rise(rate, users, level, miss) == pytest.approx(rise)
