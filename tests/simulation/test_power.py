import numpy as np
import pytest
from scipy.stats import false_discovery_control

from layerfdr.simulation.power import Design
from layerfdr.simulation.programme import Programme
from layerfdr.simulation.trials import rates
from tests.support import json_lines
from tests.support.cli import run


def test_a_design_has_the_share_and_the_correlation_that_were_asked_for():
    design = Design(200_000, {"team": 4, "metric": 8}, true_share=0.1, effect=3, correlation=0.5, variants=2)
    stream = design.draw(np.random.default_rng(0))
    noise = (stream.z - 3 * stream.truth).reshape(-1, 2)
    assert stream.truth.mean() == pytest.approx(0.1, abs=0.005)
    assert (noise.std(), np.corrcoef(noise.T)[0, 1]) == pytest.approx((1, 0.5), abs=0.01)
    assert len(set(stream.groups["team"][stream.truth])) == 2


def test_rates_and_their_errors_by_hand():
    measured = rates([(1, 4, 6), (0, 0, 6)])
    assert (measured["fdr"], measured["mfdr"], measured["power"]) == pytest.approx((1 / 8, 1 / 6, 1 / 4))
    assert (measured["fdr_se"], measured["power_se"]) == pytest.approx((1 / 8, 1 / 4))
    assert rates([(0, 0, 0)] * 2)["power"] is None


def test_the_command_gives_each_layer_and_method_as_rows_a_table_and_a_plot(tmp_path):
    flags = ["simulate", "power", "--tests", 200, "--layers", "team=5", "--reps", 30, "--method", "lord,addis"]
    rows = json_lines(run(*flags, "--plot", tmp_path / "power.png").stdout)
    assert len(rows) == 2 * 2 * 2
    assert all(0 < row["power"] <= 1 and row["fdr_se"] is not None for row in rows)
    assert f"{rows[0]['power']:.3f} ± {rows[0]['power_se']:.3f}" in run(*flags, "--format", "table").stdout
    assert (tmp_path / "power.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--true-share", "0.9"], "raise --true-groups"),
        (["--layers", "team"], "as in team=20"),
        (["--nested", "--layers", "a=4,b=6"], "a multiple"),
        (["--weeks", "4", "--tests", "9"], "do not apply to a programme"),
        (["--metrics", "11"], "raise metric="),
        (["--programme", "--method", "e-lond"], "no e-values"),
        (["--method", "adis"], "did you mean 'addis'"),
    ],
)
def test_a_design_that_cannot_be(flags, cause):
    assert cause in run("simulate", "power", *flags, status=2).stderr


def test_a_programme_has_the_dependence_and_the_drift_that_were_asked_for():
    programme = Programme(200, 20, variants=2, metrics=2, metric_correlation=0.8, days=4, true_share=0.5, effect=3)
    history = programme.draw(np.random.default_rng(0))
    noise = (history.stream.z - 3 * history.stream.truth).reshape(-1, 4)
    assert noise.std() == pytest.approx(1, abs=0.03)
    assert np.corrcoef(noise.T)[0] == pytest.approx([1, 0.8, 0.5, 0.4], abs=0.04)
    stopped = {record.experiment for record in history.records if record.stopped}
    assert 0.15 < len(stopped) / 4000 < 0.25
    assert all(min(each.p_value for each in record.results) < 0.05 for record in history.records if record.stopped)


def test_the_habits_by_an_independent_reckoning():
    history = Programme(5, 10, impatient=0.5).draw(np.random.default_rng(1))
    looks = {}
    for record in (record for record in history.records if record.progress):
        looks.setdefault(int(record.experiment[4:]), []).append([result.p_value for result in record.results])
    by_day = [np.array(looks[number]) for number in sorted(looks)]
    habits = history.habits()
    assert habits["p < 0.05"][0].tolist() == [p < 0.05 for days in by_day for p in days[-1]]
    assert habits["first good look"][0].tolist() == [p < 0.05 for days in by_day for p in days.min(axis=0)]
    adjusted = [q <= 0.05 for days in by_day for q in false_discovery_control(days[-1])]
    assert habits["BH in each experiment"][0].tolist() == adjusted


def test_a_programme_sets_the_methods_beside_the_habits(tmp_path):
    flags = ["simulate", "power", "--experiments-per-week", 3, "--reps", 8, "--method", "portfolio,adaptive"]
    rows = json_lines(run(*flags, "--plot", tmp_path / "power.png").stdout)
    found = {(row["method"], row["with_layers"]): row for row in rows if row["layer"] == "hypothesis"}
    ours, hasty = found["portfolio", True], found["first good look", False]
    assert ours["mfdr"] < 0.05 < found["BH in each experiment", False]["mfdr"] < found["p < 0.05", False]["mfdr"]
    assert hasty["days_to_discovery"] < ours["days_to_discovery"] <= 14
    assert (ours["proven"], hasty["proven"], found["adaptive", True]["proven"]) == (True, False, False)
    assert "to a true discovery" in run(*flags, "--format", "table").stdout
