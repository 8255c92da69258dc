"""What later looks add to an experiment's decisions, and what its page makes of that."""

import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from layerfdr import Refusal
from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.records import parse
from layerfdr.reporting import cards, pages, words
from layerfdr.reporting.experiments import from_decisions, from_running, summary_of
from layerfdr.reporting.latest import up_to_date
from layerfdr.reporting.looks import Looks
from tests.support import plans
from tests.support.experiments import look
from tests.support.feeds import encode
from tests.support.plans import plan, retract

GOOD, SLOW, DULL = {"revenue": 8, "latency": -3}, {"revenue": 8, "latency": 12}, {"revenue": 1, "latency": 0}


def view_of(*records):
    engine, looks, decisions = Engine(), Looks(), []
    for record in (parse(encode(each), b"s") for each in records):
        outcome = engine.apply(record)
        assert not isinstance(outcome, Refusal), outcome
        decisions += decisions_in(outcome)
        looks.add(record)
    state = engine.session("s").running.get("e")
    return up_to_date(from_running("e", state, decisions) if state else from_decisions(decisions), looks)


def estimate(value, z, **fields):
    return {"estimate": value, "std_error": abs(value / z), **fields}


def test_the_latest_estimate_is_shown_and_a_discovery_s_own_is_labelled():
    view = view_of(look(0.2, a=estimate(0.03, 6)), look(1, a=estimate(-0.004, 1)), look(1.2, a=estimate(5, 9)))
    (row,) = cards.of_results(view, 10)
    assert (view["progress"], row.estimate, row.state, row.tone) == (1, -0.004, "Discovery: up", "found")
    assert row.low < 0 < row.high
    assert row.notes == ["Discovered at 20% of the plan, when the estimate was +0.03."]


def test_a_look_that_comes_late_is_not_the_latest():
    view = view_of(look(0.6, a=estimate(2, 1)), look(0.3, a=estimate(1, 1)))
    assert view["hypotheses"]["a"]["latest"]["estimate"] == 2


@pytest.mark.parametrize(
    ("looks", "contradicted"),
    [
        ([estimate(0.06, 6), estimate(-0.02, 5)], True),
        ([estimate(0.06, 6), estimate(-0.02, 1)], False),
        ([estimate(0.06, 1), estimate(-0.02, 6)], False),
        ([{"z": 6}, {"z": -5}], True),
        ([{"z": -1}, {"z": 6}, {"z": -1}, {"z": 5}], False),
        ([{"z": -6, "alternative": "less"}, {"z": 5}], True),
        ([{"z": -6, "alternative": "less"}, {"z": -5}], False),
        ([1e-9, 1e-9], False),
    ],
)
def test_later_data_contradict_a_discovery_if_they_clearly_point_the_other_way(looks, contradicted):
    view = view_of(*(look(0.2 * n, a=each) for n, each in enumerate(looks, 1)))
    assert (view["hypotheses"]["a"]["discovery"], view["hypotheses"]["a"]["contradicted"]) == (True, contradicted)
    assert summary_of(view)["action"] == ("attention" if contradicted else "wait")


def test_a_plan_s_secondary_metric_can_be_contradicted_until_it_is_retracted():
    changes = [(0.5, 8), (0.6, 8), (1, -5)]
    records = [plan(metrics=[plans.GOAL, plans.SECONDARY])]
    records += [plans.look(progress, b={"revenue": 0, "returns": z}) for progress, z in changes]
    assert [summary_of(view_of(*each))["action"] for each in (records, [*records, retract()])] == ["attention", "none"]
    assert cards.of_variants(view_of(*records), 10)[0].rows[1].state == "Contradicted"


def test_an_ended_plan_shows_its_final_estimates_and_keeps_those_of_its_verdict():
    view = view_of(plan(), plans.look(0.5, b=GOOD), plans.look(0.6, b=GOOD), plans.look(b=GOOD | {"revenue": 5}))
    (card,) = cards.of_variants(view, 10)
    assert (view["progress"], card.rows[0].estimate, card.answer.when) == (1, 5, "at 60% of the plan")
    assert "improved by 8" in card.answer.reason


@pytest.mark.parametrize("progress", [0.6, 1])
def test_a_skewed_look_s_estimates_are_never_shown(progress):
    even, skewed = {"a": 5000, "b": 5000}, {"a": 9000, "b": 5000}
    first = plan(split={"a": 1, "b": 1}), plans.look(0.5, b=DULL, users=even)
    view = view_of(*first, plans.look(progress, b=GOOD, users=skewed))
    goal = view["hypotheses"]["b/revenue"]
    assert (cards.of_variants(view, 10)[0].rows[0].estimate, goal["latest"], goal["chance_of_win"]) == (1, None, None)
    assert [arm.users for arm in cards.arms(view)] == [9000, 5000]


@pytest.mark.parametrize(
    ("looks", "reason"),
    [
        ([], "No results have been used yet."),
        ([(0.3, GOOD)], "nothing is cleared to ship before 50% of the plan."),
        ([(0.3, SLOW)], "latency points to harm (estimate: worse by 12), and it takes another look to confirm that."),
        ([(0.5, DULL)], "The goal revenue is not yet shown to improve (estimate: better by 1)."),
        ([(0.5, GOOD | {"latency": 3}), (0.6, GOOD | {"latency": 3})], "8, but the guardrail latency is not yet shown"),
    ],
)
def test_a_variant_with_no_verdict_says_what_it_waits_for(looks, reason):
    assert reason in summary_of(view_of(plan(), *(plans.look(at, b=b) for at, b in looks)))["reasons"]["b"]


def test_a_bar_that_is_clear_too_soon_says_why_it_has_not_won():
    rows = cards.of_variants(view_of(plan(), plans.look(0.3, b={"revenue": 8, "latency": 3})), 10)[0].rows
    assert [any("would be enough at the end" in note for note in row.notes) for row in rows] == [True, False]


@given(st.floats(-5, 8), st.floats(-3, 8), st.sampled_from([0.5, 1]), st.sampled_from([0.01, 0.2]))
def test_at_the_end_each_bar_agrees_with_its_state(revenue, latency, earliest, margin_alpha):
    final = plans.look(b={"revenue": revenue, "latency": latency})
    goal, guardrail = cards.of_variants(view_of(plan(earliest=earliest, margin_alpha=margin_alpha), final), 10)[0].rows
    assert (goal.low > 0) == (goal.state == "Improved")
    assert (guardrail.high < guardrail.limit) == (guardrail.state == "Within its margin")


def test_a_page_can_be_shown_while_only_some_decisions_have_been_read():
    decisions, _ = plans.outcomes([plan(variants="bc"), plans.look(b=GOOD, c=SLOW), retract()])
    for count in range(1, len(decisions) + 1):
        view = up_to_date(from_decisions(decisions[:count]), Looks())
        values = {"session": "s", "view": view, "most": 10, "address": {}, "state": "reading", "href": lambda **_: "#"}
        assert "revenue" in pages.render("one_experiment.html", "layerfdr.web", **values)


def test_a_layer_is_blamed_only_where_it_made_a_difference():
    results = {"won": 1e-9, "close": 0.001, "far": 0.9}
    ads = {id: {"p_value": p, "groups": {"team": "ads"}} for id, p in results.items()}
    opening = {"type": "open", "method": "portfolio", "layers": ["team"], "layer_alphas": {"team": 0.005}}
    decisions = plans.outcomes([opening, look(**ads)])[0]
    assert [words.cause(each)[:60] for each in from_decisions(decisions)["hypotheses"].values()] == [
        "",
        "When the experiment started, team “ads” had no discovery yet",
        "The evidence was too weak for any layer's level.",
    ]


def test_names_stay_text_in_the_command_that_retracts():
    command = shlex.split(cards.retraction("a b", "--x'; $(ls)"))
    assert command == ["layerfdr", "retract", "--session", "a b", "--", "--x'; $(ls)"]
