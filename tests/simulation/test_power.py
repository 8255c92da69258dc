import numpy as np
import pytest

from layerfdr.simulation.power import Design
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
        (["--method", "adis"], "did you mean 'addis'"),
    ],
)
def test_a_design_that_cannot_be(flags, cause):
    assert cause in run("simulate", "power", *flags, status=2).stderr
