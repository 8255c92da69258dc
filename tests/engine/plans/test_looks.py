"""A plan's course, from its looks to its verdicts. tests/stats/test_vectors.py has the worked streams."""

import pytest
from scipy.stats import norm

from layerfdr.engine import Engine
from tests.support.experiments import apply, decided
from tests.support.plans import GOAL, GUARDRAIL, SECONDARY, look, plan, retract

WIN, FLAT, SLOW = {"revenue": 6, "latency": -1}, {"revenue": 0, "latency": -1}, {"revenue": 6, "latency": 9}
EVEN, SKEWED = {"a": 38_000, "b": 38_000}, {"a": 39_893, "b": 36_067}
SPLIT = {"a": 1, "b": 1}
STOP = {"type": "look", "experiment": "e", "stopped": True}


def verdicts(*records):
    return [(each.id, each.verdict, each.progress) for each in decided(records) if each.verdict]


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ([plan(), look(b=WIN)], [("b", "ship", 1)]),
        ([plan(), look(b=FLAT)], [("b", "no_win", 1)]),
        ([plan(), look(b=SLOW)], [("b", "harm", 1)]),
        ([plan(), look(b={"revenue": -6, "latency": 0})], [("b", "harm", 1)]),
        ([plan(), look(b={"revenue": 6, "latency": 3})], [("b", "review", 1)]),
        ([plan(metrics=[GUARDRAIL]), look(b={"latency": -1})], [("b", "safe", 1)]),
        ([plan(metrics=[GUARDRAIL]), look(b={"latency": 3})], [("b", "review", 1)]),
        ([plan(), look(0.3, b=WIN), STOP], [("b", "stopped", 0.3)]),
        ([plan(), look(0.3, b=WIN), {"type": "close"}], [("b", "stopped", 0.3)]),
        ([plan(split=SPLIT), look(b=WIN, users=SKEWED)], [("b", "invalid", 1)]),
        # Nothing is won before `earliest`, but harm is told at once.
        ([plan(), *(look(n / 10, b=WIN) for n in range(1, 11))], [("b", "ship", 0.5)]),
        ([plan(earliest=1), *(look(n / 10, b=WIN) for n in range(1, 11))], [("b", "ship", 1)]),
        ([plan(earliest=1), *(look(n / 10, b=SLOW) for n in range(1, 11))], [("b", "harm", 0.2)]),
        # One bad night decides nothing, be it in the evidence or in the split.
        ([plan(), look(0.5, b=FLAT), look(0.6, b=WIN), look(0.7, b=FLAT), look(b=FLAT)], [("b", "no_win", 1)]),
        ([plan(), look(0.5, b=FLAT), look(0.6, b=SLOW), look(b=FLAT)], [("b", "no_win", 1)]),
        ([plan(split=SPLIT), look(0.5, b=SLOW, users=SKEWED), look(b=WIN, users=EVEN)], [("b", "ship", 1)]),
        ([plan(split=SPLIT), *(look(at, b=WIN, users=SKEWED) for at in (0.5, 0.6))], [("b", "invalid", 0.6)]),
        # Nor does the same night again, an hour later.
        ([plan(), look(0.6, b=WIN), look(0.6, b=WIN), look(0.61, b=WIN)], []),
        (
            [plan(), look(0.4, b=WIN), look(0.5, b=WIN), look(0.6, b=SLOW), look(0.7, b=SLOW), look(b=WIN)],
            [("b", "ship", 0.5), ("b", "harm", 0.7)],
        ),
        (
            [plan(variants="bc"), look(0.2, b=WIN), STOP | {"stopped": False, "dropped": ["c"]}, look(b=WIN)],
            [("c", "stopped", 0.2), ("b", "ship", 1)],
        ),
    ],
)
def test_the_verdict(records, expected):
    assert verdicts(*records) == expected


def test_what_a_verdict_and_its_hypotheses_say():
    metrics = [GOAL | {"meta": {"unit": "€"}}, GUARDRAIL, SECONDARY]
    start = plan(metrics=metrics, groups={"team": "payments"}, meta={"link": "x"})
    goal, secondary, verdict = decided([start, look(b=WIN | {"returns": 1}, date="2027-02-08")])
    assert (goal.variant, goal.metric, goal.role, goal.date) == ("b", "revenue", "goal", "2027-02-08")
    assert (goal.meta, [*goal.layers], [*secondary.layers]) == (
        {"unit": "€"}, ["hypothesis", "team", "metric", "ship"], ["hypothesis", "team", "metric"],
    )  # fmt: skip
    for decision, sides in ((goal, 1), (secondary, 2)):
        level = min(part.level for part in decision.layers.values())
        assert decision.effect.high - decision.effect.estimate == pytest.approx(norm.isf(level * 0.8 / sides))
    said = verdict.to_dict()
    assert said.pop("layers") == {
        "ship": {"level": goal.layers["ship"].level, "discoveries": 1, "wealth": pytest.approx(0.1)}
    }
    assert [(check["metric"], check["state"], check["estimate"]) for check in said.pop("checks")] == [
        ("revenue", "won", 6),
        ("latency", "clear", -1),
    ]
    assert said == {
        **{"schema": 1, "session": "s", "id": "b", "seq": 3, "p_value": goal.p_value, "discovery": True},
        **{"reason": "passed", "blocked_by": [], "method": "portfolio", "alpha": 0.05, "meta": {"link": "x"}},
        **{"experiment": "e", "progress": 1, "date": "2027-02-08", "verdict": "ship", "groups": {"team": "payments"}},
    }


def test_the_effect_is_the_latest_estimate_and_not_the_best():
    looks = [look(at, b={"revenue": z, "latency": 0}) for at, z in ((0.5, 2.5), (0.6, 2.6), (1, -0.4))]
    assert decided([plan(), *looks])[0].effect.estimate == -0.4


def test_only_an_experiments_first_ship_earns_and_a_verdict_is_no_test():
    engine = Engine()
    decided([plan(variants="bc"), look(b=WIN, c=WIN)], engine)
    session = engine.open["s"]
    assert (session.discoveries["ship"], session.verdicts, session.tests) == (1, {"ship": 2}, 2)


def test_a_heavy_plan_leaves_the_next_its_level():
    def level_after(heavy):
        engine = Engine()
        decided([heavy, plan("next")], engine)
        return engine.open["s"].running["next"]["hypotheses"]["b/revenue"]["level"]

    usual = level_after(plan())
    assert level_after(plan(metrics=[GOAL | {"weight": 100}])) == usual
    engine = Engine()
    decided([plan(variants=map(str, range(200)))], engine)
    assert engine.open["s"].procedure.ship.wealth == pytest.approx(0.75 * 0.05)


def test_an_alarm_and_a_skewed_look_show_at_once():
    engine = Engine()
    assert not decided([plan(split=SPLIT), look(0.2, b=SLOW, users=EVEN), look(0.3, b=WIN, users=SKEWED)], engine)
    running = engine.open["s"].running["e"]
    assert (running["skewed"], running["users"], running["variants"]["b"]["verdict"]) == (True, SKEWED, None)
    assert [check["alarm"] for check in running["variants"]["b"]["checks"]] == [False, True]


def test_a_result_that_the_plan_lacks_gets_one_decision_when_its_evidence_would_be_used():
    extra = {"b": FLAT | {"clicks": 9}}
    records = [
        plan(split=SPLIT),
        look(0.1, users=SKEWED, **extra),
        *(look(at, users=EVEN, **extra) for at in (0.2, 0.3)),
    ]
    assert [(each.id, each.unplanned, each.progress) for each in decided(records)] == [("b/clicks", True, 0.2)]


@pytest.mark.parametrize("ending", [[], [look(b=WIN)]], ids=["running", "ended"])
def test_a_retraction_replaces_every_verdict_once_and_takes_back_what_was_earned(ending):
    engine = Engine()
    decided([plan(variants="bc"), look(0.4, b=WIN, c=FLAT), look(0.5, b=WIN, c=FLAT)], engine)
    decided([each | {"dropped": ["c"]} for each in ending], engine)
    ship = engine.open["s"].procedure.ship
    before, decisions = ship.wealth, decided([retract(), retract(reason="again")], engine)
    assert [(each.id, each.verdict, each.replaces) for each in decisions if each.verdict] == [
        ("b", "retracted", "ship"),
        ("c", "retracted", "stopped" if ending else None),
    ]
    assert [each.id for each in decisions if not each.verdict] == ([] if ending else ["c/revenue"])
    assert (decisions[-1].retraction, decisions[-2].checks[0].state) == ("the orders table was joined twice", "won")
    assert (ship.wealth, ship.discoveries) == (pytest.approx(before - 0.05), 1)
    assert (engine.open["s"].verdicts, apply(engine, look(b=WIN, stopped=True))) == ({"retracted": 2}, None)


def test_learned_counts_set_the_first_weights_and_earn_nothing():
    learned = {"all": [180, 19], "groups": {"team": {"good": [90, 19]}}}
    engine = Engine()
    opening = {"type": "open", "method": "portfolio", "layers": ["team"], "learned": learned}
    decided([opening, plan("good", groups={"team": "good"}), plan("new", groups={"team": "new"})], engine)
    weights = [each["hypotheses"]["b/revenue"]["weight"] for each in engine.open["s"].running.values()]
    assert weights == pytest.approx([2 * 20 / (90 * 0.1 + 1), 2])
    assert engine.open["s"].procedure.ship.wealth < 0.05
