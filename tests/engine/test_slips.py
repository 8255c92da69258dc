"""Records that are legal, but most likely mistakes, keep their meaning and get a warning."""

import warnings

import pytest
from msgspec.json import encode

from layerfdr import Session
from layerfdr.engine import Engine
from layerfdr.engine.records import parse
from layerfdr.engine.slips import Sent, slips_in, slips_in_value
from tests.support import plans
from tests.support.cli import run
from tests.support.slips import CLEAN, SLIPS, lines


@pytest.mark.parametrize(("records", "words"), SLIPS.values(), ids=SLIPS)
def test_decide_warns_and_decides_as_the_engine_does(records, words):
    result, engine = run("decide", "-", input=lines(records)), Engine()
    assert [line for line in result.stderr.splitlines() if line.startswith("warning: line") and words in line]
    for value in lines(records).splitlines():
        engine.apply(parse(value))
    assert len(result.stdout.splitlines()) == engine.open["s"].procedure.decided


@pytest.mark.parametrize("name", [name for name in SLIPS if name != "side"])
def test_a_sender_warns_from_what_it_has_sent(name):
    (records, words), sent, messages = SLIPS[name], Sent(), []
    for value in lines(records).splitlines():
        record = parse(value)
        messages += [slip.message for slip in (*slips_in_value(record, value), *slips_in(record, sent.known(record)))]
    assert [words in message for message in messages] == [True]


@pytest.mark.parametrize("name", [name for name in SLIPS if "field" not in name])
def test_the_library_warns(name):
    (_, *earlier, last), words = SLIPS[name]
    session = Session("portfolio", layers=["team"])

    def call(record):
        fields = {key: value for key, value in record.items() if key not in ("type", "experiment")}
        return session.experiment("e", **fields) if "type" in record else session.test(**fields)

    with warnings.catch_warnings(action="error"):
        for record in earlier:
            call(record)
    with pytest.warns(UserWarning, match=words):
        call(last)


def test_usual_records_get_none_even_when_a_nightly_job_sends_them_all_again(tmp_path):
    for night in range(1, len(CLEAN) + 1):
        assert "warning" not in run("decide", "-", "--state", tmp_path / "state", input=lines(CLEAN[:night])).stderr


def test_a_plans_look_that_is_restated():
    records = [plans.plan(), plans.look(0.5, b={"revenue": 1}), plans.look(0.5, b={"revenue": 2})]
    text = b"\n".join(encode(record) for record in records)
    assert "line 3: experiment 'e' has had a look at progress 0.5 with other" in run("decide", "-", input=text).stderr


def test_a_plans_groups_that_are_no_layers():
    with pytest.warns(UserWarning, match="'team', which is no layer"):
        Session.for_verdicts(["metric"]).plan("e", ["b"], [plans.GOAL], {"team": "ads"})
