"""The advice is held to the truth, through the real engine. With `-m long -s`, these print the manual's figures."""

from math import sqrt

import numpy as np
import pytest

from layerfdr import Session
from layerfdr.advice.question import read_question
from layerfdr.advice.review import review_of
from layerfdr.advice.size import size_of
from layerfdr.advice.span import Span
from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.records import Estimate, Look
from layerfdr.simulation.launches import _UNIT, SESSION, Year

RATE = {"rate": "5%", "lift": "10%"}
GUARDED = RATE | {"guardrail": ["errors:margin=10%,rate=0.04", "latency:margin=1%,mean=320,sd=150"]}
QUESTIONS = {
    "a rate": RATE,
    "a fall in a mean, power 0.9": {"mean": "12", "sd": "40", "lift": "-3%", "power": "0.9"},
    "two guardrails": GUARDED,
    "the smallest lift in 14 days": {"rate": "5%", "days": "14", "users_per_day": "5000"},
}
LOOKS = 7


def arm_means(rng, users, mean, sd):
    """After each look's users."""
    new = np.diff(users, prepend=0)
    return (rng.binomial(new, mean) if sd is None else rng.normal(new * mean, sd * np.sqrt(new))).cumsum() / users


def share_shipped(asked, count, seed):
    """Each is sized for its session as it then is. Three in four of its other experiments do nothing."""
    rng, shipped = np.random.default_rng(seed), 0
    for number in range(count):
        if number % 25 == 0:
            engine = Engine()
            engine.put("default", "open", session := Session.for_verdicts(["team", "metric"]))
        groups = {"team": f"team-{rng.integers(5)}"}
        question = read_question({"goal": "goal", "group": [f"team={groups['team']}"], **asked})
        metrics = [each.as_planned(of_arms=True) for each in question.metrics]
        for other in range(3):
            session.plan(name := f"{number}-{other}", ["b"], metrics, groups)
            noise = [Estimate("b", each.name, rng.normal() / 1000, 0.001) for each in question.metrics]
            session.take(Look("look", "default", name, noise, 1.0))

        size = size_of(question, engine)
        assert session.plan(number, ["b"], metrics, groups)["b/goal"] == size.level
        users, results = np.linspace(0, size.users_per_arm, LOOKS + 1)[1:].astype(int), []
        for metric in question.metrics:
            baseline = question.baselines.get(metric.name, question.baseline)
            lifts = 0, size.lift * (metric.role == "goal")
            a, b = (arm_means(rng, users, baseline.mean * (1 + lift), baseline.sd) for lift in lifts)
            variance = 2 * baseline.sd**2 if baseline.sd else a * (1 - a) + b * (1 - b)
            errors = np.sqrt(variance / users) / a * (1 + (metric.margin or 0))
            results.append([Estimate("b", metric.name, *each) for each in np.c_[b / a - 1, errors].tolist()])
        for look, estimates in enumerate(zip(*results, strict=True), 1):
            decisions = session.take(Look("look", "default", str(number), list(estimates), look / LOOKS))
            shipped += any(each.verdict == "ship" for each in decisions)
    return shipped / count, size.power


@pytest.mark.parametrize(
    "count", [pytest.param(400, marks=pytest.mark.slow), pytest.param(4000, marks=pytest.mark.long)]
)
@pytest.mark.parametrize("name", QUESTIONS)
def test_experiments_so_sized_ship_about_as_often_as_promised(name, count):
    """Guardrails that need fewer users than the goal miss less often than they may, so those plans do better."""
    share, power = share_shipped(QUESTIONS[name], count, seed=list(QUESTIONS).index(name))
    print(f"{name}: promised {power}, shipped {share:.3f}")
    doubt = 3 * sqrt(power * (1 - power) / count)
    assert power - doubt < share < power + doubt + (0.1 if name == "two guardrails" else 0.01)


def truth_and_review(year, seed):
    """The true sum over what shipped, and the review's observed, expected, low and high."""
    launches, engine = year.draw(np.random.default_rng(seed)), Engine()
    decisions = [each for record in launches.records() for each in decisions_in(engine.apply(record))]
    review = review_of(engine.open[SESSION], "open", decisions, Span())
    standing, deployed = {(each.experiment, each.id): each for each in decisions if each.verdict}, {}
    for each in sorted(standing.values(), key=lambda each: (each.progress, each.p_value)):
        if each.verdict == "ship":
            deployed.setdefault(launches.names.index(each.experiment), launches.variants.index(each.id))
    truth = _UNIT * sum(launches.effects[*each, 0] for each in deployed.items())
    found = review.impact.get("metric-1")
    return found and (truth, found.observed, found.expected, found.low, found.high)


def scores(year, years):
    runs = np.array(list(filter(None, (truth_and_review(year, seed) for seed in range(years)))))
    truth, observed, expected, low, high = runs.T
    found = observed.sum() / truth.sum(), expected.sum() / truth.sum(), np.mean((low < truth) & (truth < high))
    print(f"{year.experiments} × {year.variants}, effect {year.effect}, impatient {year.impatient}:", end=" ")
    print("observed {:.2f}, expected {:.2f}, covered {:.2f},".format(*found), end=" ")
    print(f"interval ±{np.mean(high - expected) / truth.mean():.0%}")
    return found


SMALL = {"metrics": 1, "secondary": 0, "guardrails": 0, "days": 7}


@pytest.mark.slow
def test_the_expected_impact_is_near_the_truth_where_the_observed_is_a_third_too_high():
    observed, expected, covered = scores(Year(effect=2.0, **SMALL), 30)
    assert observed > 4 / 3
    assert expected == pytest.approx(1, abs=0.1)
    assert covered >= 0.85


@pytest.mark.long
@pytest.mark.parametrize(
    "year",
    [
        Year(**SMALL),
        Year(effect=2.0, **SMALL),
        Year(effect=2.0, impatient=0.25, **SMALL),
        Year(experiments=25, variants=1, **SMALL),
    ],
)
def test_the_same_over_many_years_of_several_kinds(year):
    observed, expected, covered = scores(year, 200)
    assert expected == pytest.approx(1, abs=0.1)
    assert abs(expected - 1) < abs(observed - 1)
    assert covered >= 0.88
