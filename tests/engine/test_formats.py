"""Three wrong results of format 2, which format 3 corrects, and which a replay of format 2 must still give."""

import math

import pytest
from msgspec.json import encode

from layerfdr import Refusal, Session
from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.meanings import MEANINGS
from layerfdr.engine.records import parse

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def record(*results, **fields):
    return {"type": "experiment", "session": "s", "experiment": "e", "results": list(results), **fields}


def outcomes(records, format=3, engine=None):
    engine = engine or Engine()
    return [engine.apply(MEANINGS[format].reread(parse(value), value)) for value in map(encode, records)]


def last_decision(records, format=3):
    return [decision for outcome in outcomes(records, format) for decision in decisions_in(outcome)][-1]


@pytest.mark.parametrize("evidence", [{"z": 5.0}, {"estimate": 5.0, "std_error": 1.0}])
def test_always_valid_refuses_evidence_of_a_fixed_sample(evidence):
    look = record({"id": "a", **evidence}, progress=0.01, always_valid=True)
    (refusal,) = outcomes([look], engine=(engine := Engine()))
    assert (refusal.code, "p_value or e_value" in refusal.message, engine.open) == ("invalid_field", True, {})
    assert last_decision([look], format=2).discovery


def test_always_valid_takes_an_e_value_before_the_estimate_beside_it():
    looks = [record({"id": "a", "estimate": 9.0, "std_error": 1.0, "z": 9.0, "e_value": 2.0}, always_valid=True)]
    decision = last_decision(looks)
    assert (decision.p_value, decision.discovery, decision.effect.estimate) == (0.5, False, 9.0)
    assert decision.effect.low < 0
    assert last_decision(looks, format=2).discovery


FALL = {"id": "a", "estimate": -6.0, "std_error": 1.0}
GREATER = record({"id": "a", "alternative": "greater"}, progress=0)


@pytest.mark.parametrize(
    "records",
    [
        [GREATER, record(FALL)],
        [GREATER, record(FALL | {"alternative": "less"})],
        [GREATER, record(FALL | {"alternative": "two-sided"})],
        [GREATER, record({"id": "a", "estimate": -6.0, "p_value": 1e-9})],
        [GREATER, record({"id": "a", "z": -6.0, "p_value": 1e-9})],
        [record({"id": "a"}, progress=0), GREATER | {"progress": 0.01}, record({"id": "a", "z": -6.0})],
    ],
)
def test_a_fall_is_no_discovery_of_greater(records):
    assert (last_decision(records).discovery, last_decision(records).raw_p_value) == (False, pytest.approx(1))
    assert last_decision(records, format=2).discovery


@pytest.mark.parametrize(
    ("first", "side", "tails"), [({"alternative": "greater"}, None, 1), ({"z": 0.1}, "greater", 2), ({}, "greater", 1)]
)
def test_the_first_side_holds_through_a_snapshot(first, side, tails):
    session = Session("portfolio")
    session.experiment("e", [{"id": "a", **first}], progress=0.01)
    (decision,) = Session.restore(session.snapshot()).experiment("e", [{"id": "a", "z": 3.0, "alternative": side}])
    assert decision.raw_p_value == pytest.approx(tails * math.erfc(3 / math.sqrt(2)) / 2)


def test_a_p_value_of_another_side_is_refused_and_the_experiment_can_finish():
    other, own = ({"id": "a", "p_value": 1e-9, "alternative": side} for side in ("less", "greater"))
    _, refusal, (decision,) = outcomes([GREATER, record(other), record(own)])
    assert (type(refusal), "its first side" in refusal.message, decision.discovery) == (Refusal, True, True)


def test_a_side_that_format_2_dropped_is_not_brought_back_by_a_replay():
    outcomes([GREATER], format=2, engine=(engine := Engine()))
    assert outcomes([record(FALL)], engine=engine)[0][0].discovery


@pytest.mark.parametrize("stop", [{"stopped": True, "results": None}, {"stopped": True, "progress": 0.3}, {}])
@pytest.mark.parametrize(("format", "layers"), [(3, ("team",)), (2, ())])
def test_a_bare_stop_opens_no_session(stop, format, layers):
    first = record({"id": "a", "p_value": 0.5, "groups": {"team": "ads"}}, experiment="next")
    assert outcomes([record(**stop), first], format, engine := Engine())[0] is None
    assert engine.open["s"].settings.layers == layers
