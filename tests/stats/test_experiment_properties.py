"""What holds for any experiments, in any order, under every method that takes them."""

from collections import Counter
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from layerfdr import Refusal, Session
from tests.support.strategies import LAYERS, experiment_settings, programmes, streams

# Generated streams are full of likely mistakes, and of p-values of 0.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def take(session, look):
    """A look may contradict the one that ended its experiment."""
    with suppress(Refusal):
        return session.experiment(**look)
    return []


def play(session, looks):
    return [decision for look in looks for decision in take(session, look)]


def stop_all(session):
    return [each for name in session.running for each in session.experiment(name, progress=0, stopped=True)]


@given(st.sampled_from([{}, {"lambda_": 0.25, "tau": 0.5}, {"learn": False}]), programmes, st.data())
def test_wealth_is_never_negative_and_what_is_spent_was_earned(settings, looks, data):
    session = Session("portfolio", 0.1, LAYERS, **settings)
    for look in looks:
        weights = [{"weight": data.draw(st.sampled_from([0.01, 1, 100]))} for _ in look["results"]]
        take(session, look | {"results": list(map(dict.__or__, look["results"], weights))})
        for layer in session.procedure.layers:
            assert 0 <= layer.rule.wealth <= 0.1 * max(layer.rule.discoveries, 1) + 1e-12


@given(experiment_settings, programmes)
def test_each_planned_hypothesis_gets_exactly_one_decision(settings, looks):
    session, plans = Session(**settings), {}
    for look in looks:
        plans.setdefault(look["name"], [result["id"] for result in look["results"]])
    decisions = play(session, looks) + stop_all(session)
    assert set(Counter((each.experiment, each.id) for each in decisions).values()) <= {1}
    planned = {(name, id) for name, ids in plans.items() for id in ids}
    assert {(each.experiment, each.id) for each in decisions if not each.unplanned} == planned
    assert [each.seq for each in decisions] == list(range(1, session.tests + 1))
    assert not any(each.discovery for each in decisions if each.unplanned)


@given(experiment_settings, programmes, st.data())
def test_a_repeat_of_any_earlier_record_changes_nothing(settings, looks, data):
    session = Session(**settings)
    for count, look in enumerate(looks, 1):
        take(session, look)
        before = session.snapshot()
        assert take(session, look) == take(session, data.draw(st.sampled_from(looks[:count]))) == []
        assert session.snapshot() == before


FAULTS = [
    {"id": "bad", "p_value": 2},
    {"id": "bad", "estimate": 1},
    {"id": "bad", "weight": 1000},
    {"id": "bad", "meta": "x" * 5000},
    {"id": "bad", "layer_p_values": {"team": 0.1}},
    {"id": "first"},
]


@given(experiment_settings, programmes, st.sampled_from(FAULTS))
def test_a_refused_record_changes_nothing(settings, looks, fault):
    session = Session(**settings)
    for look in looks:
        before, good = session.snapshot(), {"id": "first", "p_value": 0.0, "groups": dict.fromkeys(LAYERS, "a")}
        with pytest.raises(Refusal):
            session.experiment(**look | {"results": [good, *look["results"], fault]})
        if not session.experiments.knows(look["name"]):
            with pytest.raises(Refusal, match="layer 'team' is missing"):
                session.experiment(**look | {"results": [good, {"id": "no groups"}]})
        assert session.snapshot() == before
        take(session, look)


@given(experiment_settings, programmes)
def test_the_levels_are_those_of_the_preview_and_no_look_moves_them(settings, looks):
    session, bounds, levels = Session(**settings), {}, {}
    for look in looks:
        before = session.snapshot()
        preview = session.preview([{"id": each["id"], "groups": each["groups"]} for each in look["results"]])
        assert session.snapshot() == before
        bounds.setdefault(look["name"], preview)
        seen = [
            (each.experiment, each.id, {n: part.level for n, part in each.layers.items()})
            for each in take(session, look)
        ]
        seen += [
            (name, id, part["levels"]) for name, e in session.running.items() for id, part in e["hypotheses"].items()
        ]
        for name, id, now in (entry for entry in seen if entry[2]):
            assert levels.setdefault((name, id), now) == now
            assert min((level for level in now.values() if level is not None), default=float("inf")) == bounds[name][id]


@given(experiment_settings, programmes)
def test_a_snapshot_at_every_point_changes_nothing(settings, looks):
    whole, broken = Session(**settings), Session(**settings)
    for look in looks:
        broken = Session.restore(broken.snapshot())
        assert take(broken, look) == take(whole, look)
        assert (broken.running, broken.snapshot()) == (whole.running, whole.snapshot())
    assert stop_all(broken) == stop_all(whole)


@given(experiment_settings, programmes, streams)
def test_a_lone_hypothesis_is_an_experiment_of_one(settings, looks, stream):
    """So the short cut in `Procedure.step` is one, even while other experiments run."""
    lone, whole = Session(**settings), Session(**settings)
    for n, (p_value, groups) in enumerate(stream):
        assert play(lone, looks[n : n + 1]) == play(whole, looks[n : n + 1])
        (decision,) = whole.experiment(f"h{n}", [{"id": f"h{n}", "p_value": p_value}], groups)
        expected = lone.test(f"h{n}", p_value, groups).to_dict() | {"raw_p_value": p_value}
        assert decision.to_dict() == expected | {"experiment": f"h{n}", "progress": 1}
    assert lone.procedure.dump() == whole.procedure.dump()
    assert (lone.procedure.tables, lone.levels) == (whole.procedure.tables, whole.levels)


@given(st.sampled_from([{}, {"lambda_": 0.25, "tau": 0.5}, {"learn": False}]), streams)
def test_portfolio_gives_a_lone_hypothesis_the_weight_and_effect_of_an_experiment_of_one(settings, stream):
    lone, whole = (Session("portfolio", 0.1, LAYERS, **settings) for _ in range(2))
    for n, (p_value, groups) in enumerate(stream):
        evidence = {"p_value": p_value, "estimate": n - 5.5}
        (decision,) = whole.experiment(f"h{n}", [{"id": f"h{n}", **evidence}], groups)
        expected = lone.test(f"h{n}", groups=groups, **evidence).to_dict()
        assert decision.to_dict() == expected | {"experiment": f"h{n}", "progress": 1}
        assert lone.levels == whole.levels
