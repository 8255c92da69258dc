import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from layerfdr import Refusal
from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.decision import encode_decision
from layerfdr.engine.records import Estimate, Look, Plan, PlannedMetric, Retract, parse
from layerfdr.stats.settings import NAMES
from layerfdr.web.openapi import document
from tests.support import ROOT, plans
from tests.support.experiments import look
from tests.support.feeds import Feed, encode, hypothesis
from tests.support.schemas import validate, validator

OPEN = {"type": "open", "session": "s"}
WIN = {"revenue": 6, "latency": -2}
PLAN = plans.plan(metrics=[plans.GOAL, plans.GUARDRAIL, plans.SECONDARY], variants="bc") | {"session": "s"}
LOOK, RETRACT = (record | {"session": "s"} for record in (plans.look(b=WIN, c=WIN), plans.retract()))
WITH_PLANS = [
    OPEN | {"method": "portfolio", "layers": ["metric"], "earn_first": True, "learned": {"all": [9, 2]}},
    PLAN | {"split": {"a": 2, "b": 1, "c": 1}, "groups": {"team": 7, "area": None}, "date": "2027-02-08", "meta": [1]},
    plans.look(0.4, b=WIN | {"other": 1}, users={"a": 200, "b": 100, "c": 100}, date="2027-02-09T06:00:00Z"),
    {"type": "look", "experiment": "e", "dropped": ["c"], "progress": None},
    plans.look(b=WIN, users={"a": 400, "b": 200}),
    RETRACT,
    plans.plan("bare", metrics=[plans.GUARDRAIL | {"weight": None}], earliest=None),
    {"type": "look", "experiment": "bare", "stopped": True},
    plans.plan("running", metrics=[plans.GOAL | {"relative": True}]),
    plans.retract("running"),
]


def test_real_input_and_output_fit():
    feed, engine, reasons, fields = Feed(), Engine(), set(), set()
    planned = [(b"s", encode(record | {"session": "s"})) for record in WITH_PLANS]
    for _, value in planned + feed.opens() + feed.take(1500):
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
    ("kind", "inner"), [(Plan, {"metrics": PlannedMetric}), (Look, {"results": Estimate}), (Retract, {})]
)
def test_strict_records_have_the_engines_fields_everywhere(kind, inner):
    name, records = kind.__name__.lower(), document()["components"]["schemas"]["Record"]["anyOf"]
    (over_http,) = (each for each in records if each["properties"].get("type") == {"const": name})
    for schema in (validator(name).schema, over_http):
        assert schema["properties"].keys() == set(kind.__struct_fields__)
        for field, item in inner.items():
            items = schema["properties"][field].get("anyOf", [schema["properties"][field]])[0]["items"]
            assert items["properties"].keys() == set(item.__struct_fields__)
    for record in WITH_PLANS:
        assert Draft202012Validator(over_http).is_valid(record | {"session": "s"}) == (record["type"] == name)
    assert plans.outcomes(WITH_PLANS)[1] == []


def test_asyncapi_names_every_schema():
    channels = yaml.safe_load((ROOT / "schemas/asyncapi.yaml").read_text())["channels"].values()
    named = {(m.get("payload") or m["headers"])["$ref"] for each in channels for m in each["messages"].values()}
    assert named == {path.name for path in (ROOT / "schemas").glob("*.json")}


@pytest.mark.parametrize(
    ("record", "change"),
    [
        *[(record, {name: 1}) for record in (PLAN, LOOK, RETRACT) for name in ("progres", "date")],
        *[(PLAN, {"variants": variants}) for variants in ([], ["b", "b"], "b")],
        *[(PLAN, change) for change in ({"earliest": 2}, {"harm_alpha": 0.6}, {"split": {"b": 1}}, {"date": "May"})],
        *[
            (PLAN, {"metrics": [plans.GOAL | change]})
            for change in ({"good": None}, {"margin": 1}, {"role": "secondary"}, {"weight": 0}, {"goal": True})
        ],
        *[(LOOK, {"progress": progress}) for progress in (None, 0, 4)],
        (LOOK, {"progress": None, "results": []}),
        (LOOK, {"users": {"a": -1}}),
        *[
            (LOOK, {"results": [LOOK["results"][0] | change], "progress": 0.5})
            for change in ({"std_error": 0}, {"std_error": None}, {"estimate": None}, {"p_value": 0.1})
        ],
        *[(RETRACT, {"reason": reason}) for reason in (None, " ")],
    ],
)
def test_the_schema_and_the_engine_both_refuse_a_wrong_plan_look_or_retraction(record, change):
    before = [] if record is PLAN else [PLAN]
    validate(record["type"], record)
    assert not validator(record["type"]).is_valid(record | change)
    assert [len(plans.outcomes([*before, each])[1]) for each in (record, record | change)] == [0, 1]


@pytest.mark.parametrize(
    "change", [{"verdict": "harm"}, {"verdict": "win"}, {"checks": []}, {"replaces": "none"}, {"progress": None}]
)
def test_wrong_verdicts_do_not_fit(change):
    verdict = plans.outcomes([PLAN, LOOK])[0][-1].to_dict()
    validate("decision", verdict)
    changed = {name: value for name, value in (verdict | change).items() if value is not None}
    assert not validator("decision").is_valid(changed)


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
        ("open", OPEN | {"earn_first": True}),
        *[("open", OPEN | {"method": "portfolio", "learned": each}) for each in ({}, {"all": [1]}, {"all": [1, -1]})],
        ("open", OPEN | {"method": "portfolio", "learn": False, "learned": {"all": [2, 1]}}),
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
