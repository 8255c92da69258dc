"""Ranked tables: the warning, and the flags that give them another order."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import json_lines
from tests.support.cli import run


def screen(seed, rows=400):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=rows) + (rng.random(rows) < 0.1) * rng.choice([-3.5, 3.5], rows)
    p, effect = 2 * stats.norm.sf(abs(z)), z * rng.lognormal(0, 0.5, rows)
    columns = {"id": [f"g{n}" for n in range(rows)], "cluster": np.arange(rows) // 40, "change": effect, "p": p}
    return pd.DataFrame(columns | {"padj": stats.false_discovery_control(p), "size": -abs(effect), "dull": p > 0.05})


def decide(frame, *flags):
    return run("decide", "-", *flags, input=frame.to_csv(index=False))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("by", ["p", "padj", "size", "change", "dull", "cluster p", "cluster size", "cluster change"])
@pytest.mark.slow
def test_a_ranking_by_any_column_is_warned_of_until_it_is_shuffled(by, seed):
    ranked = screen(seed).sort_values(by.split(), kind="stable", ascending=seed != 1)
    assert "warning: the rows look sorted" in decide(ranked).stderr
    assert "warning" not in decide(ranked, "--shuffle").stderr


@pytest.mark.parametrize("seed", range(20))
def test_a_clean_table_gets_no_warning(seed):
    assert "warning" not in decide(screen(seed, rows=5 + seed**2)).stderr


def test_a_peak_in_the_middle_is_no_ranking():
    frame = screen(0)
    z = np.random.default_rng(0).normal(5 * np.exp(-(np.linspace(-3, 3, len(frame)) ** 2)))
    assert "warning" not in decide(frame.assign(p=2 * stats.norm.sf(abs(z)))).stderr


def test_exact_tests_of_one_list_of_traits_are_no_ranking():
    rng, trait = np.random.default_rng(0), np.arange(600) % 150
    varies = rng.random(600) < np.where(abs(trait - 75) > 40, 0.2, 0.01)
    frame = pd.DataFrame({"line": np.arange(600) // 150, "p": np.where(varies, rng.random(600), 1)})
    assert "warning" not in decide(frame).stderr


def test_a_shuffle_follows_from_the_ids_and_the_seed_alone():
    def order(frame, *flags):
        return [decision["id"] for decision in json_lines(decide(frame, "--shuffle", *flags).stdout)]

    frame = screen(0, rows=50)
    assert order(frame) == order(screen(1, rows=50).sort_values("p")) != order(frame, "--seed", 1)
    assert sorted(order(frame)) == sorted(frame["id"])
