import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from layerfdr import Session
from tests.support.strategies import LAYERS, any_settings, hypotheses, streams

pytestmark = pytest.mark.filterwarnings("ignore:.*exactly 0")  # zeros are among the edge cases


def decide(session, tests):
    return [session.test(**test) for test in tests]


@given(any_settings, streams, st.data())
def test_a_snapshot_at_any_point_changes_nothing(settings, stream, data):
    tests = hypotheses(stream)
    cut = data.draw(st.integers(0, len(tests)))
    whole, first = Session(**settings), Session(**settings)
    decisions = decide(first, tests[:cut])
    second = Session.restore(first.snapshot())
    assert decisions + decide(second, tests[cut:]) == decide(whole, tests)
    assert second.snapshot() == whole.snapshot()


@given(any_settings, streams)
def test_a_discovered_group_is_never_tested_again(settings, stream):
    discovered = {layer: set() for layer in LAYERS}
    for decision in decide(Session(**settings), hypotheses(stream)):
        for layer in LAYERS:
            part = decision.layers[layer]
            assert (part.level is None) == (part.group in discovered[layer])
            if decision.discovery:
                discovered[layer].add(part.group)
            assert part.discovered == (part.group in discovered[layer])
            assert part.discoveries == len(discovered[layer])


@given(any_settings, streams)
def test_a_retry_spends_nothing(settings, stream):
    session, tests = Session(**settings), hypotheses(stream)
    firsts = decide(session, tests)
    before = session.snapshot()
    for first, again in zip(firsts, decide(session, tests), strict=True):
        assert (again.reason, again.seq, again.discovery) == ("retry", first.seq, first.discovery)
    assert session.snapshot() == before


@given(st.sampled_from(["lord", "lond", "lond-modified", "lord++", "saffron", "addis", "adaptive"]), streams)
def test_what_a_layer_pays_stays_within_its_budget(method, stream):
    session = Session(method, 0.1, LAYERS)
    low, high = session.settings.options.get("lambda"), session.settings.options.get("tau", 1)
    paid = dict.fromkeys(session.discoveries, 0.0)
    for decision in decide(session, hypotheses(stream)):
        levels = {name: part.level for name, part in decision.layers.items() if part.level is not None}
        for name, level in levels.items():
            price = min(levels.values()) if method == "adaptive" else level
            paid[name] += price if low is None else price / (high - low) * (low < decision.p_value <= high)
            found = decision.layers[name].discoveries - decision.discovery
            budget = found + 1 if method in ("lord", "lond", "lond-modified") else max(found, 1)
            assert paid[name] <= 0.1 * budget + 1e-12


@given(st.sampled_from([{}, {"spending": "constant", "eta": 4}]), streams)
def test_alpha_investing_pays_for_each_level_and_never_overdraws(settings, stream):
    session = Session("alpha-investing", 0.1, LAYERS, **settings)
    wealth = dict.fromkeys(session.discoveries, 0.1 * settings.get("eta", 1))
    for decision in decide(session, hypotheses(stream)):
        for name, part in decision.layers.items():
            if part.level is not None:
                wealth[name] += 0.1 if decision.discovery else -part.level / (1 - part.level)
            assert part.wealth == pytest.approx(wealth[name], abs=1e-12)
            assert part.wealth >= 0


@given(any_settings, streams, st.booleans())
def test_columns_give_the_decisions_of_single_tests(settings, stream, with_ids):
    tests = hypotheses(stream)
    field = "e_value" if settings["method"] == "e-lond" else "p_value"
    many = Session(**settings).test_many(
        groups={layer: [test["groups"][layer] for test in tests] for layer in LAYERS},
        ids=[test["id"] for test in tests] if with_ids else None,
        **{field + "s": [test[field] for test in tests]},
    )
    for row, decision in enumerate(decide(Session(**settings), tests)):
        assert many.discovery[row] == decision.discovery
        for name, part in decision.layers.items():
            level = many.levels[name][row]
            assert math.isnan(level) if part.level is None else level == part.level
