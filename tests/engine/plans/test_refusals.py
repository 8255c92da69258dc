"""A bad `plan`, `look` or `retract` is refused whole, with its cause, and leaves the experiment able to finish."""

import pytest

from layerfdr import Refusal
from layerfdr.engine import Engine
from tests.support import experiments
from tests.support.experiments import apply, decided
from tests.support.plans import GOAL, GUARDRAIL, SECONDARY, look, plan, retract

WIN = {"revenue": 6, "latency": -1}
SPLIT, USERS = {"a": 1, "b": 1}, {"a": 500, "b": 500}
RESULT = {"variant": "b", "metric": "revenue", "estimate": 6, "std_error": 1}


def new(**fields):
    return plan("new", **fields)


def final(**fields):
    return look(b=WIN, users=USERS) | fields


@pytest.mark.parametrize(
    ("record", "code", "cause"),
    [
        (new(splt=SPLIT), "invalid_field", "a plan has no field 'splt'; did you mean 'split'?"),
        (new(progress=0), "invalid_field", "no field 'progress'"),
        (new(metrics=[GOAL | {"margn": 1}]), "invalid_field", "metrics[0] has no field 'margn'; did you mean 'margin'"),
        (new(metrics=[GOAL | {"role": "gaol"}]), "invalid_field", "did you mean 'goal'?"),
        (new(metrics=[GOAL | {"good": None}]), "invalid_field", "a goal needs good"),
        (new(metrics=[GOAL | {"margin": 1}]), "invalid_field", "only a guardrail has a margin"),
        (new(metrics=[GUARDRAIL | {"margin": 0}]), "invalid_field", "margin must be"),
        (new(metrics=[GOAL | {"weight": 101}]), "invalid_field", "weight must be"),
        (new(metrics=[SECONDARY, GUARDRAIL | {"margin": None}]), "invalid_field", "needs a goal, or a guardrail with"),
        (new(metrics=[GOAL, GOAL]), "invalid_field", "metrics has 'revenue' twice"),
        (new(variants=[]), "invalid_field", "variants is empty"),
        (new() | {"variants": "b"}, "invalid_field", "variants must be a list"),
        (new(variants=["b", "b/revenue"]), "invalid_field", "'b/revenue' would be the id of two"),
        (new(split={"b": 1}), "invalid_field", "lacks the control"),
        (new(split={"a": 1, "B": 1}), "invalid_field", "lacks the variant 'b'; did you mean 'B'?"),
        (new(split={"a": 0, "b": 1}), "invalid_field", "a share above 0"),
        (new(earliest=1.5), "invalid_field", "earliest must be"),
        (new(harm_alpha=0.6), "invalid_field", "harm_alpha must be"),
        (new(date="8 Feb 2027"), "invalid_field", "ISO 8601"),
        (new(date="2027-02-30"), "invalid_field", "ISO 8601"),
        (new(meta="x" * 5000), "too_large", "meta has"),
        (new(variants=map(str, range(2000))), "too_large", "a look at 2,000 variants"),
        (
            plan(split=SPLIT, metrics=[GOAL | {"good": "down"}]),
            "conflicting_id",
            "good of 'revenue' is 'up', not 'down'",
        ),
        (plan(split=SPLIT, earliest=0), "conflicting_id", "earliest is 0.5, not 0"),
        (plan(split={"a": 9, "b": 1}), "conflicting_id", "split is"),
        (plan(), "conflicting_id", "split is"),
        (plan("plain"), "conflicting_id", "began with an `experiment` record"),
        (look(name="plain", b=WIN), "conflicting_id", "began with an `experiment` record"),
        (retract("plain"), "conflicting_id", "began with an `experiment` record"),
        (experiments.look(a=0.5), "conflicting_id", "began with a plan"),
        (experiments.look(name="over", a=0.5), "conflicting_id", "began with a plan"),
        (look(name="over", b={"revenue": 1}), "conflicting_id", "has ended at progress 1 with other evidence"),
        (final(experiment="E"), "invalid_field", "has no plan in this session; did you mean 'e'?"),
        (final(progress=None), "invalid_field", "progress is missing"),
        (final(progress=None, stopped=True), "invalid_field", "progress is missing"),
        (final(progress=14), "invalid_field", "at most 3"),
        (final(progress=0), "invalid_field", "above 0"),
        (final(stoped=True), "invalid_field", "did you mean 'stopped'?"),
        (
            final(results=[RESULT | {"stderr": 1}]),
            "invalid_field",
            "results[0] has no field 'stderr'; did you mean 'std_e",
        ),
        (final(results=[RESULT | {"std_error": None}]), "invalid_field", "or neither"),
        (final(results=[RESULT | {"std_error": 0}]), "invalid_field", "a std_error above 0"),
        (final(results=[RESULT | {"estimate": "6"}]), "invalid_field", "results[0].estimate must be a number"),
        (final(results=[RESULT, RESULT]), "invalid_field", "twice"),
        (final(results=[RESULT]), "invalid_field", "lacks evidence for 'b/latency'"),
        (final(results=None), "invalid_field", "lacks evidence for 'b/revenue', 'b/latency'"),
        (final(users={"A": 5, "b": 5}), "invalid_field", "lacks those of 'a'; did you mean 'A'?"),
        (final(users={"a": -5, "b": 5}), "invalid_field", "must be a count"),
        (final(dropped=["B"]), "invalid_field", "no variant of this plan; did you mean 'b'?"),
        (retract(reason=None), "invalid_field", "reason is missing"),
        (retract(reason=" "), "invalid_field", "reason is empty"),
        (retract("other"), "invalid_field", "has no plan"),
    ],
)
def test_it_changes_nothing(record, code, cause):
    engine = Engine()
    earlier = [plan("over"), look(name="over", b=WIN), experiments.look(0, "plain", results=[])]
    decided([*earlier, plan(split=SPLIT), look(0.1, b=WIN, users=USERS)], engine)
    before, refusal = engine.open["s"].snapshot(), apply(engine, record)
    assert isinstance(refusal, Refusal)
    assert (refusal.code, cause in refusal.message) == (code, True), refusal.message
    assert engine.open["s"].snapshot() == before
    assert decided([final()], engine)[-1].verdict == "ship"


@pytest.mark.parametrize(
    "again",
    [
        plan(split=SPLIT),
        plan(split={"a": 50, "b": 50}, groups={"team": "other"}),
        plan(variants="bc", metrics=[GOAL, SECONDARY], split={"a": 1, "b": 1, "c": 7}),
    ],
)
def test_a_repeated_plan_changes_nothing(again):
    engine = Engine()
    decided([plan(split=SPLIT)], engine)
    before = engine.open["s"].snapshot()
    assert (apply(engine, again), engine.open["s"].snapshot()) == (None, before)


@pytest.mark.parametrize(
    ("opening", "code", "cause"),
    [
        ({"method": "lond"}, "invalid_field", "need the method portfolio"),
        ({"method": "portfolio", "layers": ["ship"]}, "invalid_field", "a layer called 'ship'"),
        (
            {"method": "portfolio", "layers": ["teams"]},
            "missing_group",
            "layer 'teams' is missing; did you mean 'team'",
        ),
    ],
)
def test_a_session_that_cannot_take_the_plan(opening, code, cause):
    engine = Engine()
    decided([{"type": "open", **opening}], engine)
    refusal = apply(engine, plan(groups={"team": "a"}))
    assert (refusal.code, cause in refusal.message) == (code, True)


@pytest.mark.parametrize("record", [look(b=WIN), retract(), plan(groups={"ship": "x"}), plan(variants=[])])
def test_a_refused_record_opens_no_session(record):
    engine = Engine()
    assert (apply(engine, record).code, engine.status("s")) == ("invalid_field", None)


@pytest.mark.parametrize(
    ("learned", "cause"),
    [
        ({"all": [3, 4]}, "learned.all must be [n, s]"),
        ({"all": [3.5, 1]}, "learned.all must be [n, s]"),
        ({"all": [3, 1], "group": {}}, "did you mean 'groups'?"),
        ({"all": [3, 1], "groups": {"teams": {}}}, "did you mean 'team'?"),
        ({"all": [3, 1], "groups": {"team": {"a": 3}}}, "learned.groups['team']['a'] must be"),
    ],
)
def test_bad_learned_counts(learned, cause):
    refusal = apply(Engine(), {"type": "open", "method": "portfolio", "layers": ["team"], "learned": learned})
    assert (refusal.code, cause in refusal.message) == ("invalid_settings", True), refusal.message
