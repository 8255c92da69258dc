"""An experiment's records, through the engine and the library."""

import json
import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from layerfdr import Refusal, Session, StateError
from layerfdr.engine import Engine
from layerfdr.engine.records import Experiment, Result, parse
from layerfdr.streaming.formats.outputs import Partition
from tests.support.experiments import apply, decided, look
from tests.support.feeds import WRAPPINGS, encode

CLOSE = {"type": "close"}
INTERIM = 0.2 / 9


def refusal(*records):
    """Of the last, which must leave the engine as it was."""
    engine = Engine()
    decided(records[:-1], engine)
    before = {name: session.snapshot() for name, session in engine.open.items()}
    outcome = apply(engine, records[-1])
    assert isinstance(outcome, Refusal)
    assert {name: session.snapshot() for name, session in engine.open.items()} == before
    return outcome


@pytest.mark.parametrize(
    ("records", "p_value"),
    [
        ([look(1, a=0.01)], 0.01),
        ([look(0, a={}), look(1.3, a=0.01)], 0.01 / 0.8),
        ([look(0.5, a=0.01, stopped=True)], 0.01 / INTERIM),
        ([look(0.05, a=1e-9), look(1, a=0.4)], 0.5),
        ([look(0.1, a=0.9), look(0.19, a=1e-9), look(0.2, a=0.02), look(0.1, a=1e-9), CLOSE], 0.02 / INTERIM),
        ([look(0.9, a=0.9), look(0.99, a=1e-9), look(1, a=0.9)], 1),
        ([look(0.1 + 0.2, a=0.9), look(0.3, a=1e-9), look(0.7 - 0.3, a=0.01), CLOSE], 0.01 / INTERIM),
        ([look(0.01, a=0.3, always_valid=True), look(0.01, a=0.2, always_valid=True), CLOSE], 0.2),
        ([look(0, a={}), look(0.5, a=0.01, always_valid=True), CLOSE], 0.01 / INTERIM),
        ([look(0, a={}), look(0.5, a=0.01), look(1)], 0.01 / INTERIM),
    ],
)
def test_each_looks_share(records, p_value):
    (decision,) = decided(records)
    assert (decision.p_value, decision.discovery) == (pytest.approx(p_value), False)


def test_a_discovery_comes_at_the_first_look_that_earns_it_and_the_rest_at_the_end():
    engine = Engine()
    assert decided([look(0, a={}, b={}, c={})], engine) == []
    early = decided([look(0.3, c=1e-9, late=1e-9, b=0.5, a=1e-9)], engine)
    assert [(each.id, each.discovery, each.progress) for each in early] == [
        ("a", 1, 0.3),
        ("c", 1, 0.3),
        ("late", 0, 0.3),
    ]
    assert early[2].to_dict().items() >= {"unplanned": True, "reason": "blocked", "p_value": 1, "layers": {}}.items()
    (last,) = decided([look(1, a=0.9, b=0.9, late=1e-9)], engine)
    assert (last.id, last.seq, last.raw_p_value, last.blocked_by) == ("b", 4, 0.9, ["hypothesis"])
    assert engine.open["s"].procedure.tests == 3


def test_close_stops_experiments_in_the_order_of_their_starts():
    records = [look(0, "z", a={}), look(0.6, "y", a=0.5), look(0.4, "z"), look(0.2, "z"), CLOSE, CLOSE]
    assert [(each.experiment, each.progress) for each in decided(records)] == [("z", 0.4), ("y", 0.6)]
    assert refusal(*records, look(1, "z")).code == "session_closed"


def test_after_the_end_only_a_contradiction_of_the_ending_record_is_refused():
    ending = look(1, a=0.5, b=0.2)
    assert (
        len(decided([ending, look(1, b=0.2, a={"p_value": 0.5, "meta": 1}), look(1.1, a=0.0), look(0.5, c=0.0)])) == 2
    )
    assert refusal(ending, look(1, a=0.5, b=0.1)).code == refusal(ending, look(1, a=0.5)).code == "conflicting_id"
    stopped = [look(0.5, a=0.5), look(0.5, stopped=True)]
    assert len(decided(stopped * 2)) == 1
    assert refusal(*stopped, look(0.5, a=0.1)).code == "conflicting_id"


def test_an_experiment_opens_its_session_with_portfolio_and_its_groups():
    first = look(groups={"team": "x", "site": "y"}, a={"groups": {"metric": "m", "team": "own"}})
    (decision,) = decided([first])
    assert (decision.method, decision.alpha, decision.weight) == ("portfolio", 0.05, 1)
    assert [(name, part.group) for name, part in decision.layers.items()][1:] == [
        ("team", "own"),
        ("site", "y"),
        ("metric", "m"),
    ]


def test_an_id_and_an_experiments_name_never_clash():
    decisions = decided([look(name="a", a=0.5), {"id": "a", "p_value": 0.1}, look(name="b", a=0.2)])
    assert [(each.experiment, each.p_value) for each in decisions] == [("a", 0.5), (None, 0.1), ("b", 0.2)]


def test_meta_is_the_latest_and_a_repeat_does_not_bring_an_old_one_back():
    old, new = look(0.1, a={"meta": {"day": 1}}), look(0.2, a={"meta": [10**30]})
    assert decided([old, new, old, look(1, a=0.5)])[0].meta == [10**30]
    assert decided([new, old, look(1, a=0.5)])[0].meta == {"day": 1}


@pytest.mark.parametrize(
    ("records", "code", "words"),
    [
        ([{"type": "open"}, look()], "invalid_field", "portfolio, lond, lond-modified, lord++"),
        ([{"type": "open", "method": "e-lond"}, look()], "invalid_field", "takes no experiments"),
        (
            [{"type": "open", "method": "lond", "layers": ["t"], "combine": {"t": "fisher"}}, look()],
            "invalid_field",
            "with combine",
        ),
        ([{"type": "open", "method": "lond"}, look(a={"weight": 2})], "invalid_field", "only portfolio"),
        ([look(a={"weight": 0.001})], "invalid_field", "between 0.01 and 100"),
        ([look(-0.1)], "invalid_field", "progress"),
        ([look("50%")], "invalid_field", "progress must be a number"),
        ([look(stopped=1)], "invalid_field", "true or false"),
        ([{"type": "experiment", "experiment": "e", "result": []}], "invalid_field", "results must be a list"),
        ([look(results=[{"id": "a"}, 0.5])], "invalid_field", "results[1]"),
        ([look(results=[{"id": 1}, {"id": "1"}])], "invalid_field", "comes twice"),
        ([look(a=0.1, b={"estimate": 1, "stderr": 1})], "invalid_field", "result 'b': no evidence"),
        ([look(a={"layer_p_values": {"hypothesis": 0.1}})], "invalid_field", "no layer_p_values"),
        ([look(a={"groups": {"t": "x"}}, b={})], "missing_group", "result 'b'"),
        ([look(groups={"t": 1.5}, a={})], "invalid_field", "must be a string"),
        ([look(a={"meta": "x" * 4095})], "too_large", "4096"),
        ([look(name="é" * 513)], "too_large", "1024"),
        ([look(a={"meta": json.loads("[" * 31 + "]" * 31)})], "too_large", "nested"),
        ([look(0, a={}, always_valid=True), look(0.5), look(0.6, a=0.5)], "invalid_field", "must say so"),
    ],
)
def test_a_bad_record_is_refused_whole(records, code, words):
    refused = refusal(*records)
    assert (refused.code, words in refused.message) == (code, True), refused


def test_a_session_holds_100_000_undecided_hypotheses_unplanned_ids_included():
    def plan(name, count=10_000):
        return look(0, name, results=[{"id": n} for n in range(count)])

    engine = Engine()
    decided([*map(plan, range(9)), plan(9, 9_999), look(0, 0, late={})], engine)
    for record in (plan("more", 1), look(0, 0, later={})):
        assert apply(engine, record).code == "too_large"
    assert len(decided([look(1, "one-shot", a=0.5), look(0.5, 1, results=[{"id": 0, "p_value": 0}])], engine)) == 2
    decided([plan("more", 1), look(1, 0), plan("again", 10_001)], engine)
    assert apply(engine, plan("yet more", 1)).code == "too_large"


def test_a_small_record_cannot_call_for_gigabytes():
    groups = {f"{n:02}" * 400: "g" * 1000 for n in range(32)}
    assert "256 MiB" in refusal(look(groups=groups, results=[{"id": n} for n in range(10_000)])).message
    records = [look(name=n, groups=groups, results=[{"id": n} for n in range(100)]) for n in range(20)]
    outputs = Partition("input", 0, 1, Engine()).process([(n, b"s", encode(r), None) for n, r in enumerate(records)])
    assert len(outputs.decisions) == 100 * outputs.inputs < 500


@pytest.mark.parametrize("wrap", WRAPPINGS.values(), ids=WRAPPINGS)
def test_envelopes_are_unwrapped(wrap):
    assert parse(wrap(look(a=0.5)), b"s") == parse(encode(look(a=0.5) | {"session": "s"}))


values = st.none() | st.booleans() | st.integers() | st.floats() | st.floats(0, 1) | st.text(max_size=2)
values |= st.lists(values, max_size=1) | st.dictionaries(st.sampled_from(["team", ""]), values)


@settings(max_examples=400)
@given(*(st.dictionaries(st.sampled_from(kind.__struct_fields__), values, max_size=1) for kind in (Experiment, Result)))
def test_the_compiled_decoder_and_the_tidying_one_agree(changes, own):
    record = look(groups={"team": "x"}, a={"z": 9, **own}) | {"session": "s"} | changes
    plain, tidied = (Engine().apply(parse(encode(record | extra))) for extra in ({}, {"unknown": 1}))
    assert plain.code == tidied.code if isinstance(plain, Refusal) else plain == tidied


def test_the_effect_is_the_best_looks_normal_interval():
    session = Session("portfolio")
    bound = session.preview([{"id": "a"}])["a"]
    session.experiment("e", [{"id": "a", "estimate": 3, "std_error": 1}], progress=0.5)
    (decision,) = session.experiment("e", [{"id": "a", "estimate": 1, "std_error": 1}])
    low, high = stats.norm.interval(1 - bound * INTERIM, 3, 1)
    assert decision.to_dict()["effect"] == pytest.approx({"estimate": 3, "low": low, "high": high})
    assert decision.raw_p_value == pytest.approx(2 * stats.norm.sf(3))


@pytest.mark.parametrize(
    ("evidence", "std_error"),
    [
        ({"p_value": 2 * stats.norm.sf(4), "std_error": 99}, 0.5),
        ({"z": -8}, 0.25),
        ({"p_value": 0}, None),
        ({"p_value": 1}, None),
        ({"p_value": 0.5, "estimate": 0}, None),
    ],
)
def test_the_standard_error_that_p_implies(evidence, std_error):
    (decision,) = decided([look(a={"estimate": -2, **evidence})])
    half = std_error and std_error * stats.norm.isf(decision.layers["hypothesis"].level / 2)
    assert (decision.effect.low, decision.effect.high) == (
        pytest.approx((-2 - half, -2 + half)) if half else (None, None)
    )


def test_no_effect_without_an_estimate_two_sides_and_a_level():
    opening = {"type": "open", "method": "portfolio", "layers": ["t"], "individual": False}
    first = look(groups={"t": 1}, a=1e-9, b={"estimate": 1, "std_error": 1, "alternative": "less"})
    decisions = decided([opening, first, look(name="f", groups={"t": 1}, a={"estimate": 1, "std_error": 1})])
    assert [(each.effect, each.reason) for each in decisions] == [
        (None, r) for r in ("passed", "blocked", "no_layer_pending")
    ]


@given(st.integers(-3, 3), st.floats(1e-6, 1e6), st.sampled_from([1, -1]))
def test_the_interval_excludes_0_just_on_a_discovery_even_at_the_level(steps, size, sign):
    session = Session("portfolio")
    p_value = session.preview([{"id": "a"}])["a"]
    p_value += steps * math.ulp(p_value)
    (decision,) = session.experiment("e", [{"id": "a", "p_value": p_value, "estimate": sign * size}])
    assert decision.discovery == (steps < 0) == (not decision.effect.low <= 0 <= decision.effect.high)


@pytest.mark.parametrize("frame", [pd.DataFrame, lambda columns: pd.DataFrame(columns).convert_dtypes(), pl.DataFrame])
def test_results_may_be_a_frame(frame):
    columns = {"id": [1, 2, 3], "metric": ["m", "n", "m"], "p_value": [1e-9, None, np.nan], "users": [0.5, 1.5, 2.5]}
    plain = [{"id": n, "groups": {"metric": m}} for n, m in zip(columns["id"], columns["metric"], strict=True)]
    plain[0]["p_value"] = 1e-9
    framed, listed = (Session("portfolio", layers=["team", "metric"]) for _ in "ab")
    assert framed.preview(frame(columns), {"team": "t"}) == listed.preview(plain, {"team": "t"})
    assert framed.experiment("e", frame(columns), {"team": "t"}) == listed.experiment("e", plain, {"team": "t"})
    with pytest.raises(Refusal, match="no column of evidence"):
        framed.experiment("f", frame({"id": [1], "metric": ["m"], "pvalue": [0.1]}), {"team": "t"})
    with pytest.raises(Refusal, match="no column of evidence"):
        framed.experiment("f", frame({"id": [1], "metric": ["m"], "pvalue": [0.1], "estimate": [2.0]}), {"team": "t"})


@pytest.mark.parametrize("name", ["pvalue", "p.value", "P>|t|"])
def test_a_frames_own_p_value_is_not_passed_over_in_silence(name):
    frame = pd.DataFrame({"id": ["a"], "estimate": [3.0], "std_error": [1.0], name: [0.04]})
    with pytest.warns(UserWarning, match="passed over"):
        Session("portfolio").experiment("e", frame)


def test_a_misspelt_field_of_a_result_is_an_error():
    with pytest.raises(TypeError, match="did you mean 'p_value'"):
        Session("portfolio").experiment("e", [{"id": "a", "pvalue": 0.1}])


def test_running_tells_the_progress_and_each_level():
    session = Session("portfolio", layers=["team"])
    session.experiment("e", [{"id": "a", "p_value": 0.01}, {"id": "b", "p_value": 1e-9}], {"team": "t"}, progress=0.5)
    hypotheses = session.running["e"]["hypotheses"]
    assert session.running["e"]["progress"] == 0.5
    assert (hypotheses["a"]["level"], hypotheses["a"]["p_value"]) == pytest.approx((0.5 * 0.05 / 22, 0.01 / INTERIM))
    assert [part["discovery"] for part in hypotheses.values()] == [None, True]


@pytest.mark.parametrize("part", ["start", "plan.0", "progress"])
def test_a_snapshot_that_has_lost_part_of_an_experiment_is_refused(part):
    session = Session("portfolio")
    session.experiment("e", [{"id": "a"}], progress=0)
    state = json.loads(session.snapshot())
    del state["running"][0][part]
    with pytest.raises(StateError, match="damaged"):
        Session.restore(json.dumps(state))
