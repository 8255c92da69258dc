import json

import pytest

from layerfdr import Session
from tests.support import ROOT
from tests.support.experiments import decided
from tests.support.plans import check_against_vector, outcomes


def cases(name):
    vectors = json.loads((ROOT / "tests" / "vectors" / name).read_text())
    return [
        pytest.param(case, vectors["streams"][case["stream"]], id=f"{n}-{case['settings']['method']}")
        for n, case in enumerate(vectors["cases"])
    ]


@pytest.mark.parametrize(("case", "stream"), cases("multilayer.json"))
def test_multilayer_levels_and_discoveries(case, stream):
    session = Session(**case["settings"])
    decisions = [session.test(**hypothesis) for hypothesis in stream]
    for decision, levels in zip(decisions, case["levels"], strict=True):
        pending = {name: part.level for name, part in decision.layers.items() if part.level is not None}
        assert pending == pytest.approx(levels, rel=1e-9, abs=0)
    assert [decision.seq for decision in decisions if decision.discovery] == case["discoveries"]


@pytest.mark.parametrize(("case", "stream"), cases("onlinefdr.json"))
def test_one_layer_agrees_with_onlinefdr(case, stream):
    decisions = Session(**case["settings"]).test_many(stream)
    assert decisions.levels["hypothesis"] == pytest.approx(case["levels"], rel=1e-8, abs=0)
    assert (decisions.discovery.nonzero()[0] + 1).tolist() == case["discoveries"]


@pytest.mark.parametrize(("case", "stream"), cases("experiments.json"))
def test_experiments_their_looks_and_portfolio(case, stream):
    decisions = decided([{"type": "open", **case["settings"]}, *stream])
    for decision, expected in zip(decisions, case["decisions"], strict=True):
        pending = {name: part.level for name, part in decision.layers.items() if part.level is not None}
        assert (decision.experiment, decision.id) == (expected["experiment"], expected["id"])
        assert (decision.discovery, decision.unplanned) == (expected["discovery"], expected.get("unplanned", False))
        assert decision.p_value == pytest.approx(expected.get("p_value", 1), rel=1e-9, abs=0)
        assert pending == pytest.approx(expected.get("levels", {}), rel=1e-9, abs=0)
    assert [decision.seq for decision in decisions] == list(range(1, len(decisions) + 1))


@pytest.mark.parametrize(("case", "stream"), cases("verdicts.json"))
def test_plans_their_looks_and_verdicts(case, stream):
    decisions, _ = outcomes([{"type": "open", **case["settings"]}, *stream])
    check_against_vector(decisions, case["decisions"])
