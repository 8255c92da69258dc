"""Plans through `Session`, with lists and with frames."""

import json
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from layerfdr import Refusal, Session
from layerfdr.engine import Engine
from layerfdr.engine.records import from_fields, parse
from tests.support import ROOT
from tests.support.experiments import decided
from tests.support.feeds import encode
from tests.support.plans import GOAL, GUARDRAIL, check_against_vector, look, plan

# The worked streams have looks that come late, or twice.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

VECTORS = json.loads((ROOT / "tests" / "vectors" / "verdicts.json").read_text())
RESULTS = look(b={"revenue": 6, "latency": -1})["results"]


def through_the_library(session, record):
    fields = {name: value for name, value in record.items() if name not in ("type", "experiment")}
    try:
        if "type" not in record:
            return [session.test(**fields)]
        decisions = getattr(session, record["type"])(record["experiment"], **fields)
    except Refusal:
        return []
    return [] if record["type"] == "plan" else decisions


@pytest.mark.parametrize("case", VECTORS["cases"], ids=lambda case: case["stream"])
def test_the_worked_streams_through_a_snapshot_after_every_seventh_record(case):
    session, decisions, stream = Session(name="s", **case["settings"]), [], VECTORS["streams"][case["stream"]]
    for n, record in enumerate(stream):
        if record.get("type") == "close":
            engine = Engine()
            engine.put("s", "open", session)
            decisions += decided([record], engine)
        else:
            decisions += through_the_library(session, record)
        session = session if n % 7 else Session.restore(session.snapshot())
    check_against_vector(decisions, case["decisions"])


def test_for_verdicts_has_the_settings_that_a_plan_opens_with():
    engine = Engine()
    decided([plan(groups={"team": "a"}, metrics=[GOAL | {"groups": {"area": "x"}}])], engine)
    assert engine.open["s"].settings.to_dict() == Session.for_verdicts(["team", "area", "metric"]).settings.to_dict()
    assert Session.for_verdicts(alpha=0.1, lambda_=0.3).settings.to_dict() == {
        **{"method": "portfolio", "alpha": 0.1, "layers": ["metric"], "individual": True},
        **{"lambda": 0.3, "tau": 1, "learn": True, "earn_first": True},
    }


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_decide_as_lists_do(frame):
    def run(as_table, **fields):
        session = Session.for_verdicts()
        levels = session.plan("e", fields.pop("variants"), as_table([GUARDRAIL, GOAL]), split={"a": 1, "b": 1})
        results = as_table([*RESULTS, {"variant": "b", "metric": "unknown", "estimate": None, "std_error": None}])
        return levels, [each.to_dict() for each in session.look("e", results, **fields)]

    expected = run(list, variants=["b"], progress=1, users={"a": 500, "b": 500}, date="2027-02-08")
    users = pd.Series({"a": 500, "b": 500})
    assert run(frame, variants=np.array(["b"]), progress=np.float32(1), users=users, date=date(2027, 2, 8)) == expected
    assert (list(expected[0]), expected[1][-1]["verdict"]) == (["b/revenue"], "ship")


def test_a_frame_that_lacks_a_column_ends_nothing():
    session = Session.for_verdicts()
    session.plan("e", ["b"], [GOAL])
    with pytest.raises(Refusal, match="no column 'std_error'; did you mean 'stderr'"):
        session.look("e", pd.DataFrame(RESULTS).rename(columns={"std_error": "stderr"}), progress=2)
    assert list(session.running) == ["e"]


ODD = st.sampled_from([None, True, 0, 1, -0.0, 0.5, 10**30, "", "b", "é" * 600, [], ["b"], {}, {"b": 1}])


@given(st.dictionaries(st.sampled_from(["progress", "users", "dropped", "stopped", "date", "results"]), ODD), ODD, ODD)
def test_the_quick_way_to_a_look_gives_what_the_long_way_gives(fields, variant, estimate):
    record = look() | {"session": "s", "results": [RESULTS[0] | {"variant": variant, "estimate": estimate}]} | fields
    assert repr(parse(encode(record))) == repr(from_fields(record))


@pytest.mark.parametrize(("estimate", "std_error", "margin"), [(0, 1e-320, 0.02), (-1e308, 1, 1e308)])
def test_a_z_that_overflows_leaves_a_state_that_can_be_restored(estimate, std_error, margin):
    session = Session.for_verdicts()
    session.plan("e", ["b"], [{"name": "latency", "role": "guardrail", "good": "down", "margin": margin}])
    results = [{"variant": "b", "metric": "latency", "estimate": estimate, "std_error": std_error}]
    session.look("e", results, progress=0.3)
    assert [each.verdict for each in Session.restore(session.snapshot()).look("e", results, progress=0.6)] == ["safe"]
