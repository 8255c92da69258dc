import doctest
import json
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import layerfdr.engine.session
from layerfdr import Refusal, Session, StateError
from layerfdr.engine.versions import FORMAT


def test_the_example_in_the_docstring():
    assert doctest.testmod(layerfdr.engine.session) == (0, 2)


def test_importing_the_library_loads_no_kafka_client():
    code = "import sys, layerfdr; print({'faust', 'aiokafka', 'confluent_kafka', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("evidence", "p_value"),
    [
        ({"z": -1.96}, 2 * stats.norm.sf(1.96)),
        ({"z": 37.0}, 2 * stats.norm.sf(37)),
        ({"z": 30, "alternative": "greater"}, stats.norm.sf(30)),
        ({"z": -30, "alternative": "less"}, stats.norm.sf(30)),
        ({"z": -30, "alternative": "greater"}, 1),
        ({"estimate": 3, "std_error": 0.25}, 2 * stats.norm.sf(12)),
        ({"e_value": 50}, 0.02),
        ({"e_value": 0}, 1),
        ({"p_value": np.float32(0.5), "z": 9}, 0.5),
    ],
)
def test_each_kind_of_evidence(evidence, p_value):
    assert Session().test("a", **evidence).p_value == pytest.approx(p_value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        *[{"p_value": p} for p in (math.nan, -0.1, 1.1, True, "0.1", np.True_)],
        {"z": math.inf},
        {"estimate": 1},
        {"estimate": 1, "std_error": 0},
        {"e_value": -1},
        {"z": 1, "alternative": "two.sided"},
        {"p_value": 0.1, "meta": object()},
        {"p_value": 0.1, "layer_p_values": {"hypothesis": 2}},
        {"p_value": 0.1, "layer_p_values": {"taem": 0.1}},
    ],
)
def test_a_bad_hypothesis_is_refused_and_spends_nothing(fields):
    session = Session()
    with pytest.raises(Refusal) as refused:
        session.test("a", **fields)
    assert refused.value.code == "invalid_field"
    assert session.snapshot() == Session().snapshot()


def test_a_misspelt_keyword_is_an_error():
    with pytest.raises(TypeError, match="did you mean 'alternative'"):
        Session().test("a", z=1, alternate="less")


def test_a_p_value_at_the_level_is_no_discovery():
    level = Session().levels["hypothesis"]
    assert not Session().test("a", level).discovery
    assert Session().test("a", math.nextafter(level, 0)).discovery


def test_with_no_layer_pending_any_p_value_is_a_discovery_and_the_decision_says_so():
    session = Session(layers=["team"], individual=False)
    session.test(1, 0.0, {"team": 7})
    decision = session.test(2, 1.0, {"team": "7"})
    assert (decision.discovery, decision.reason) == (True, "no_layer_pending")


def test_an_overdraft_halts_the_whole_session():
    session = Session("alpha-investing", 0.1, ["team"], spending="overdraft", layer_alphas={"team": 0.3})
    assert session.test("a", 0.9, {"team": "x"}).reason == "blocked"
    halted = session.test("b", 0.0, {"team": "y"})
    assert (halted.discovery, halted.reason) == (False, "halted")
    assert [part.level for part in halted.layers.values()] == [0, 0]


def test_a_layer_tests_its_own_p_value():
    decision = Session(layers=["team"]).test("a", 1e-9, {"team": "x"}, layer_p_values={"team": 0.5})
    assert (decision.blocked_by, decision.layers["team"].p_value) == (["team"], 0.5)
    assert "p_value" not in decision.to_dict()["layers"]["hypothesis"]


@pytest.mark.parametrize("method", ["adaptive", "e-lond", "portfolio"])
def test_rules_that_need_shared_evidence_refuse_layer_p_values(method):
    with pytest.raises(Refusal, match="takes no layer_p_values"):
        Session(method).test("a", e_value=3, layer_p_values={"hypothesis": 0.5})


@pytest.mark.parametrize("way", ["fisher", "stouffer", "bonferroni"])
def test_pooling_matches_scipy_and_survives_0_and_1(way):
    session = Session(layers=["team"], combine={"team": way})
    ps = np.random.default_rng(0).uniform(0.1, 1, 50)
    pooled = [session.test(n, p, {"team": "x"}).layers["team"].p_value for n, p in enumerate(ps)]
    expected = min(1, 50 * ps.min()) if way == "bonferroni" else stats.combine_pvalues(ps, way).pvalue
    assert pooled[-1] == pytest.approx(expected, rel=1e-10)
    for n, p in enumerate([1.0, 0.0, 1.0, 0.5]):
        decision = session.test(f"edge{n}", 0.9, {"team": "y"}, layer_p_values={"team": p})
        assert 0 <= decision.layers["team"].p_value <= 1


def test_a_data_frame_is_taken_as_it_is():
    frame = pd.DataFrame({"id": [1, 2, 1], "p": [1e-5, 0.5, 1e-5], "team": pd.Categorical(["a", "a", "a"])})
    session = Session(layers=["team"])
    decisions = session.test_many(frame["p"], frame, ids=frame["id"])
    assert decisions.discovery.tolist() == [True, False, True]
    assert np.isnan(decisions.levels["team"]).tolist() == [False, True, True]
    assert session.tests == 2


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"p_values": [0.1, math.nan]}, "row 1"),
        ({"p_values": [0.1, None]}, "row 1"),
        ({"p_values": [True, False]}, "column of numbers"),
        ({"groups": {"team": ["a", None]}}, "row 1"),
        ({"groups": {"team": ["a"]}}, "each of the 2 rows"),
        ({"groups": {}}, "no column"),
        ({"ids": ["x", "x"]}, "comes again"),
    ],
)
def test_one_bad_row_refuses_all_the_columns(columns, cause):
    session = Session(layers=["team"])
    with pytest.raises(Refusal, match=cause):
        session.test_many(**{"p_values": [0.1, 0.2], "groups": {"team": ["a", "b"]}, **columns})
    assert session.tests == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": FORMAT + 1}, "newer than this release"),
        ({"format": None}, "no format version"),
        ({"procedure": [1, []]}, "damaged"),
        ({"procedure": [1, [[0, "x"]]]}, "damaged"),
        ({"ids": []}, "damaged"),
    ],
)
def test_a_bad_snapshot_is_refused(change, cause):
    with pytest.raises(StateError, match=cause):
        Session.restore(json.dumps(json.loads(Session().snapshot()) | change))
