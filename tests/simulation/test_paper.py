"""The paper's study, and the five places where the paper needs care (docs/paper.md)."""

import csv

import numpy as np
import pytest

from layerfdr import Refusal, Session
from layerfdr.simulation import paper
from layerfdr.simulation.paper import Scenario, measure
from layerfdr.simulation.trials import rates
from layerfdr.stats.sequences import Power
from layerfdr.stats.settings import Settings
from tests.support import layerfdr


def test_1_the_printed_bound_on_the_reward_is_refused_since_it_loses_control():
    alpha, level, spend = 0.1, 0.1, 0.1
    printed, proven = min(spend / 0.1 + alpha, spend / level + alpha + 1), spend / level + alpha - 1
    given = {"spending": "constant", "level": level, "spend": spend, "rho": 0.1}
    Session("alpha-investing", alpha, **given, reward=proven)
    with pytest.raises(Refusal, match="mFDR would not be controlled"):
        Session("alpha-investing", alpha, **given, reward=printed)

    def mfdr(reward, rng):
        """Of 200 nulls, whose chance of a discovery is the level, as rho = 0.1 allows."""
        wealth, false = np.full(20_000, alpha), np.zeros(20_000)
        for _ in range(200):
            solvent = wealth >= spend - 1e-12
            found = solvent & (rng.random(len(wealth)) < level)
            wealth, false = wealth - spend * solvent + reward * found, false + found
        return false.mean() / (false.mean() + 1)

    rng = np.random.default_rng(0)
    assert mfdr(proven, rng) < 1.05 * alpha < 0.4 < mfdr(printed, rng)


@pytest.mark.parametrize(("alpha", "expected"), [(0.1, 0.110), (0.2, 0.249)])
def test_2_testing_while_wealth_is_positive_overdraws_it_and_loses_control(alpha, expected):
    settings = Settings({"method": "alpha-investing", "spending": "overdraft", "alpha": alpha})
    rng, scores = np.random.default_rng(0), []
    for _ in range(60_000):
        procedure, false = Session.from_settings("s", settings).procedure, 0
        while not procedure.insolvent():
            false += procedure.step(rng.random(), {})
        scores.append((false, false, 0))
    measured = rates(scores)
    assert procedure.layers[0].rule.wealth < 0
    assert alpha + 3 * measured["mfdr_se"] < measured["mfdr"] == pytest.approx(expected, abs=3 * measured["mfdr_se"])
    assert not Session.from_settings("s", settings).guarantee.proven


def test_3_kappa_counts_the_tests_really_made_so_no_gamma_is_used_twice():
    session = Session("lond-modified", 0.1, ["group"], individual=False, sequence={"power": 1.2})
    stream = [("a", 0.9), ("a", 0.9), ("a", 1e-9), ("a", 0.9), ("b", 0.9), ("b", 0.9)]
    levels = [session.test(n, p, {"group": group}).layers["group"].level for n, (group, p) in enumerate(stream)]
    gamma = Power.of(1.2).gamma
    # The closed formula takes off all four of a's hypotheses but one, and so gives κ = 2 and 3 for b's.
    assert levels == pytest.approx(
        [0.1 * gamma(1), 0.1 * gamma(2), 0.1 * gamma(3), None, 0.2 * gamma(4), 0.2 * gamma(5)]
    )


def test_4_the_finding_on_lord_depends_on_the_sequence_that_the_paper_does_not_name():
    lords = {"power": paper.METHODS["LORD"], "jm": Settings({"alpha": paper.ALPHA, "sequence": "jm"})}
    fixed, random = (
        measure(Scenario("interleaved", pattern, "constant", 100), 4, 1000, np.random.default_rng(0), lords)
        for pattern in ("fixed", "random")
    )
    assert random["power", "group"]["fdr"] == pytest.approx(0.19, abs=0.02)
    assert fixed["power", "group"]["fdr"] == pytest.approx(0.08, abs=0.015)
    assert max(fixed["jm", "group"]["fdr"], random["jm", "group"]["fdr"]) < paper.ALPHA


def test_5_the_choices_that_the_paper_leaves_open():
    assert [{scenario.k for scenario in panels} for panels in paper.FIGURES.values()] == [{100}, {100}, {100}, {50}]
    rng = np.random.default_rng(0)
    unbalanced = np.array([paper._groups("unbalanced", rng) for _ in range(200)])
    assert (np.diff(unbalanced) != 0).mean() == pytest.approx(0.5, abs=0.01)
    truth = np.array([paper._markov(rng) for _ in range(400)])
    assert truth.mean() == pytest.approx(0.5, abs=0.02)
    assert np.diff(truth).mean() == pytest.approx((0.5 + 0.1) / 2, abs=0.02)  # half the time in each state


@pytest.mark.slow
@pytest.mark.long
def test_the_study_writes_its_results_and_figures_and_bears_the_paper_out(tmp_path):
    assert layerfdr("simulate", "paper", "--out", tmp_path, "--reps", 10, "--seed", 1).returncode == 0
    with (tmp_path / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 4 * 3 * 10 * 7 * 2
    assert all((tmp_path / f"figure{n}.png").read_bytes().startswith(b"\x89PNG") for n in range(1, 5))

    def mean(rate, **where):
        chosen = [row for row in rows if float(row["beta"]) >= 3 and where.items() <= row.items()]
        return np.mean([float(row[rate]) for row in chosen])

    for method in ("ml-LORD", "ml-LOND", "ml-LOND_m"):
        for figure in "1234":
            assert max(mean("mfdr", method=method, figure=figure, layer=n) for n in ("hypothesis", "group")) < 0.1
    assert mean("fdr", method="GAI", layer="group", structure="block") > 0.3
    assert mean("fdr", method="LORD", layer="group", figure="2", pattern="random") > 0.1
