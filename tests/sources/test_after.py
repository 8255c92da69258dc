"""`--after OLD`, for files."""

import json

import pytest

from tests.support import json_lines
from tests.support.cli import run

HEADER = "test,done,team,metric,estimate,se\n"
LAST_YEAR = HEADER + "ended,1,x,buy,9,1\nrunning,0.2,x,buy,1,1\n"
THIS_YEAR = LAST_YEAR + "running,1,x,buy,9,1\nnew,1,y,buy,9,1\n"
LOOKS = ("--experiment-column", "test", "--progress-column", "done")
NEW = ("--session", "2028", "--after", "2027", "--alpha", "0.1", "--layers", "team")
EXPECTED = [("2027", "running", 0.05), ("2028", "new", 0.1)]


def homes(decisions):
    return sorted({(each["session"], each["experiment"], each["alpha"]) for each in decisions})


@pytest.fixture
def as_plans(tmp_path):
    (tmp_path / "m.csv").write_text("metric,role,good\nbuy,goal,up\n")
    return *LOOKS, "--metrics", tmp_path / "m.csv"


@pytest.fixture
def decide(tmp_path):
    return lambda text, *flags, **options: run("decide", "-", "--state", tmp_path / "s", *flags, input=text, **options)


@pytest.mark.parametrize("plans", [True, False])
def test_what_the_old_session_has_seen_stays_there_under_its_own_settings(decide, as_plans, plans):
    flags = as_plans if plans else (*LOOKS, "--id-column", "metric")
    decide(LAST_YEAR, *flags, "--session", "2027")
    assert homes(json_lines(decide(THIS_YEAR, *flags, *NEW).stdout)) == EXPECTED
    assert decide(THIS_YEAR, *flags, *NEW).stdout == ""


def test_verdicts_may_follow_a_session_whose_experiments_had_no_plans(decide, as_plans):
    decide(THIS_YEAR.replace("new", "other"), *LOOKS, "--id-column", "metric", "--session", "2027", "--method", "lond")
    assert homes(json_lines(decide(THIS_YEAR, *as_plans, *NEW).stdout)) == EXPECTED[1:]


def test_a_record_goes_to_the_session_of_its_experiment(decide, as_plans):
    decide(LAST_YEAR, *as_plans, "--session", "2027")
    retract = json.dumps({"type": "retract", "experiment": "ended", "reason": "a bad join"})
    assert homes(json_lines(decide(retract, *NEW).stdout)) == [("2027", "ended", 0.05)]


def test_an_old_session_that_cannot_tell_is_an_error(decide, as_plans):
    decide(LAST_YEAR, *as_plans, "--session", "2027")
    assert "no session '2072'" in decide(THIS_YEAR, *as_plans, "--after", "2072", status=2).stderr
    assert "name the new one" in decide(THIS_YEAR, *as_plans, "--after", "2027", "--session", "2027", status=2).stderr
    assert "applies to a table of experiments" in decide("id,team,p\na,x,0.1\n", *NEW, status=2).stderr
    assert "--state" in run("decide", "-", *as_plans, *NEW, input=THIS_YEAR, status=2).stderr
    decide('{"type": "close", "session": "2027"}')
    assert "is closed" in decide(THIS_YEAR, *as_plans, *NEW, status=2).stderr


def test_on_kafka(rig, as_plans, tmp_path):
    def send(text, *flags):
        (tmp_path / "t.csv").write_text(text)
        return rig.cli("send", tmp_path / "t.csv", *as_plans, *flags).returncode

    assert send(THIS_YEAR, *NEW) == 2
    rig.worker()
    assert send(LAST_YEAR, "--session", "2027") == 0
    rig.drained()
    before = len(rig.read(rig.topics.decisions))
    assert send(THIS_YEAR, *NEW) == 0
    rig.drained()
    decisions = [json.loads(message.value()) for message in rig.read(rig.topics.decisions)]
    assert (homes(decisions), len(decisions)) == ([("2027", "ended", 0.05), *EXPECTED], 3 * before)
    assert rig.audit()[0] == 0
