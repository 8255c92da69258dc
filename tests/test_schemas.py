import json

import pytest

from layerfdr import Refusal
from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.decision import encode_decision
from layerfdr.engine.records import parse
from layerfdr.stats.settings import NAMES
from tests.support.experiments import look
from tests.support.feeds import Feed, encode, hypothesis
from tests.support.schemas import validate, validator

OPEN = {"type": "open", "session": "s"}


def test_real_input_and_output_fit():
    feed, engine, reasons, fields = Feed(), Engine(), set(), set()
    for _, value in feed.opens() + feed.take(1500):
        outcome = engine.apply(parse(value), {"line": 1})
        if not isinstance(outcome, Refusal):
            validate(json.loads(value).get("type", "hypothesis"), json.loads(value))
        for decision in decisions_in(outcome):
            validate("decision", json.loads(encode_decision(decision)))
            reasons.add(decision.reason)
            fields.update(decision.to_dict())
    assert fields == validator("decision").schema["properties"].keys()
    assert reasons == {"passed", "blocked", "no_layer_pending", "halted"}


def test_the_open_schema_knows_every_setting():
    assert validator("open").schema["properties"].keys() == {"type", "session", *NAMES}


@pytest.mark.parametrize(
    ("schema", "record"),
    [
        *[("hypothesis", hypothesis(p_value=p)) for p in (None, 1.5, True, "0.1")],
        ("hypothesis", hypothesis(id="")),
        ("hypothesis", hypothesis(p_value=None, estimate=1)),
        ("hypothesis", hypothesis(groups={"team": 1.5})),
        ("open", OPEN | {"alhpa": 0.1}),
        ("open", OPEN | {"alpha": 1}),
        ("open", OPEN | {"lambda": 0.3}),
        ("open", OPEN | {"method": "alpha-investing", "rho": 0.5}),
        ("open", OPEN | {"layers": ["hypothesis"]}),
        ("open", OPEN | {"learn": False}),
        ("open", OPEN | {"method": "portfolio", "learn": 0}),
        *[
            ("experiment", look() | {"session": "s"} | change)
            for change in ({"progress": -1}, {"stopped": "yes"}, {"results": None}, {"experiment": ""})
        ],
        *[
            ("experiment", look(a=result) | {"session": "s"})
            for result in ({"p_value": 2}, {"estimate": 1}, {"weight": 0}, {"layer_p_values": {"team": 0.1}})
        ],
        ("close", {"type": "close", "session": ""}),
    ],
)
def test_the_schema_and_the_engine_both_refuse_wrong_input(schema, record):
    assert not validator(schema).is_valid(record)
    assert isinstance(Engine().apply(parse(encode(record))), Refusal)


@pytest.mark.parametrize(
    "change",
    [
        {"seq": 0},
        {"discovery": True},
        {"reason": "retry"},
        {"layers": {"team": {"level": 0.1}}},
        {"source": {}},
        {"layers": {}},
        {"unplanned": True},
    ],
)
def test_wrong_decisions_do_not_fit(change):
    decision = Engine().apply(parse(encode(hypothesis())), {"line": 1}).to_dict()
    validate("decision", decision)
    assert not validator("decision").is_valid(decision | change)


def test_a_dead_letter_needs_its_headers():
    assert not validator("dead-letter").is_valid({"layerfdr.code": "malformed"})
