"""The generated year is what its description says, and `simulate launches` scores it rightly."""

import numpy as np
import pytest
from scipy.stats import norm

from layerfdr.simulation.launch_scores import Calls, Truth, estimate, pooled, tally, truth_of
from layerfdr.simulation.launches import Year
from tests.support import json_lines
from tests.support.cli import run


def test_the_truth_and_the_noise_are_as_described():
    year = Year(experiments=4000, days=4, sample=2)
    launches = year.draw(np.random.default_rng(0))
    truth, goal = truth_of(launches), launches.effects[..., 0]
    assert [truth.improves.mean(), (goal < 0).mean(), truth.breaches.mean()] == pytest.approx(
        [0.2, 0.1, 0.05], abs=0.01
    )
    assert goal[truth.improves].mean() == pytest.approx(3.2, abs=0.1)
    half_way, end = launches.z[:, 1] - launches.effects, launches.z[:, 3] - launches.effects * 2**0.5
    moments = np.cov([end[:, 0, 0], end[:, 1, 0], end[:, 0, 1], half_way[:, 0, 0]])[0]
    assert moments == pytest.approx([1, 0.5, 0.3, 0.5**0.5], abs=0.06)


def test_records_come_in_the_order_of_time_and_the_impatient_stop_at_a_good_look():
    records = list(Year(experiments=60, impatient=1, variants=1).draw(np.random.default_rng(0)).records())
    assert [each.date for each in records] == sorted(each.date for each in records)
    interim = [each for each in records if each.type == "look" and each.progress < 1]
    assert {(each.stopped, each.results[0].estimate / each.results[0].std_error > 1.96) for each in interim} == {
        (True, True),
        (False, False),
    }


def test_each_figure_is_out_of_the_right_variants():
    def flags(text):
        return np.array([[each == "x" for each in text]])

    truth = Truth(improves=flags("xxx..."), breaches=flags("..x..."), harms=flags("..xx.."))
    assert tally(truth, Calls(flags("xxx.x."), flags(".x.x.."), np.array([[1.0, 2, 3, 4, 5, 6]]))) == {
        "false_ships": (1, 4),
        "good_shipped": (1, 2),
        "harm_caught": (1, 2),
        "false_alarms": (1, 4),
        "days": (21, 6),
        "days_to_ship": (11, 4),
        "breaches_shipped": (1, 1),
        "ship_mfdr": (1, 2),
    }
    assert pooled([(1, 10), (3, 10)]) == pytest.approx((0.2, 0.1))


def test_the_habit_at_the_end_has_its_textbook_error_rate():
    year = Year(experiments=500, variants=4, guardrails=0, secondary=0, days=1, win_share=0, loss_share=0)
    _, at_the_end, _ = estimate(year, 0.05, reps=4, seed=0)
    assert at_the_end["false_alarms"] == pytest.approx(norm.sf(1.96), abs=0.006)
    assert (at_the_end["false_ships"], at_the_end["good_shipped"]) == (1, None)


def test_the_command_shows_fewer_false_ships_and_what_that_costs():
    rows = json_lines(run("simulate", "launches", "--reps", 3, "--days", 7).stdout)
    for figure in ("false_ships", "good_shipped"):
        assert rows[0][figure] < rows[1][figure] < rows[2][figure]
    assert rows[0]["false_ships"] < 0.05
    small = "simulate", "launches", "--reps", 2, "--experiments", 5, "--win-share", 0, "--format", "table"
    assert run(*small).stdout == run(*small).stdout
    assert run(*small).stdout.splitlines()[1].split()[:3] == ["verdicts", "-", "-"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--win-share", 0.95], "more than 1"),
        (["--metrics", 2], "raise --metrics"),
        (["--looks-per-day", 1440], "too many"),
        (["--sample", "nan"], "not a number"),
        (["--alpha", 2], "alpha"),
    ],
)
def test_a_year_that_cannot_be_is_refused(flags, cause):
    assert cause in run("simulate", "launches", *flags, status=2).stderr
