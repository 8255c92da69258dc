import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from layerfdr.stats.split import split_p_value


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(-300, 300)), min_size=2, max_size=40))
def test_it_is_pearsons_test(arms):
    shares, users = [share for share, _ in arms], [share * 2000 + off for share, off in arms]
    due = [share * sum(users) / sum(shares) for share in shares]
    assert split_p_value(users, shares) == pytest.approx(chisquare(users, due).pvalue, rel=1e-9, abs=1e-300)


def test_an_arm_that_is_due_few_users_is_not_tested():
    assert (split_p_value([199, 0], [1, 1]), split_p_value([0, 0], [1, 1])) == (1, 1)
    assert split_p_value([200, 0], [1, 1]) < 1e-40
