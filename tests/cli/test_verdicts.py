"""Verdicts on the command line: their output, `retract`, `stop` and `open`, with a state file and on Kafka."""

import csv
import io
import json

import pytest
from click.testing import CliRunner

from layerfdr import Session
from layerfdr.cli import layerfdr
from layerfdr.engine.decision import decode_decision
from layerfdr.notify.message import message
from tests.support import json_lines
from tests.support.cli import run
from tests.support.plans import GOAL, SECONDARY, look, plan
from tests.support.slips import lines
from tests.support.slips import look as experiment

RECORDS = lines(
    [
        plan("won", metrics=[GOAL, SECONDARY], groups={"team": "pay"}),
        look(1, "won", b={"revenue": 8, "returns": -7}),
        plan("lost", metrics=[GOAL], groups={"team": "ads"}),
        look(1, "lost", b={"revenue": 0.1}),
        plan("running", variants="bc", groups={"team": "ads"}),
        look(0.3, "running", b={"revenue": 1, "latency": 12}),
        experiment(0.3, z=1.0, groups={"metric": "revenue"}),
    ],
    "default",
)


@pytest.fixture
def state(tmp_path):
    run("decide", "-", "--state", path := tmp_path / "state.json", input=RECORDS)
    return path


def verdicts(text):
    return [(each["experiment"], each["id"], each["verdict"]) for each in json_lines(text) if "verdict" in each]


def test_a_table_and_csv_lead_with_the_verdict():
    table = run("decide", "-", "--format", "table", input=RECORDS)
    header, change, ship, no_win = table.stdout.splitlines()
    assert (header.split()[0], ship.split()[:4], no_win[:6]) == ("verdict", ["Ship", "default", "won", "b"], "No win")
    assert "The secondary metric returns changed by -7" in change
    assert "so far: 1 ship, 1 no win; 2 experiments still running" in table.stderr
    assert table.stderr.count("Keep running") == 2
    rows = list(csv.reader(io.StringIO(run("decide", "-", "--format", "csv", input=RECORDS).stdout)))
    assert rows[0][:4] == ["verdict", "experiment", "variant", "why"]
    assert [row[:3] for row in rows[1:] if row[0]] == [["ship", "won", "b"], ["no_win", "lost", "b"]]


def test_status_shows_an_alarm_at_once(state):
    shown = run("status", "default", "--state", state, "--format", "table").stdout
    assert [line.split()[2] for line in shown.splitlines() if "Keep running, in alarm" in line] == ["b"]


def test_retract_takes_several_and_a_repeat_changes_nothing(state):
    command = "retract", "won", "running", "--reason", "a bad backfill", "--state", state
    expected = [("won", "b", "retracted"), ("running", "b", "retracted"), ("running", "c", "retracted")]
    assert verdicts(run(*command, "--dry-run").stdout) == verdicts(run(*command).stdout) == expected
    again = run(*command)
    assert (again.stdout, "'won' has been retracted already" in again.stderr) == ("", True)
    assert verdicts(run("export", "--verdicts", "--state", state).stdout)[2:] == expected


def test_stop_drops_a_variant_and_ends_both_kinds_of_experiment(state):
    assert verdicts(run("stop", "running", "--variant", "c", "--state", state).stdout) == [("running", "c", "stopped")]
    result = run("stop", "running", "e", "won", "--state", state)
    assert verdicts(result.stdout) == [("running", "b", "stopped")]
    assert "'won' has ended already" in result.stderr
    assert (json_lines(result.stdout)[-1]["progress"], json_lines(result.stdout)[-1]["experiment"]) == (0.3, "e")
    assert json.loads(run("status", "--state", state).stdout)["running"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("retract won lsot --reason x", "did you mean 'lost'"),
        ("retract won e --reason x", "has no plan"),
        ("retract won --reason x --date yesterday", "date must be"),
        ("retract won --reason x --session defualt", "did you mean 'default'"),
        ("stop running --variant d", "no variant of this plan"),
        ("stop running e --variant c", "no variants to drop"),
        ("open new --layers ship", "takes no plans"),
        ("decide - --session new --after default --after older", "give one session"),
        ("open default --alpha 0.1", "already exists with other settings"),
        ("open new --learn-from defualt", "no such file, and there is no session"),
        ("open new --learn-from default --layers country", "no groups to learn about"),
        ("open new --learn-from default --method lond", "learned"),
    ],
)
def test_a_mistake_changes_nothing(state, arguments, cause):
    before = state.read_bytes()
    result = run(*arguments.split(), "--state", state, status=2)
    assert (cause in result.stderr, result.stdout, state.read_bytes()) == (True, "", before), result.stderr


def test_only_open_makes_a_state_file(tmp_path):
    assert "does not exist" in run("stop", "e", "--state", tmp_path / "new.json", status=2).stderr
    assert list(tmp_path.iterdir()) == []
    run("open", "2027", "--state", tmp_path / "new.json")
    assert json.loads(run("status", "--state", tmp_path / "new.json").stdout)["settings"]["earn_first"]


LEARNED = {
    "all": [3, 2],
    "groups": {"team": {"pay": [2, 2], "ads": [1, 0]}, "metric": {"revenue": [2, 1], "returns": [1, 1]}},
}


def test_a_new_session_learns_the_same_from_a_session_its_export_and_its_results(state, tmp_path):
    (export := tmp_path / "export").write_text(run("export", "--state", state).stdout)
    (results := tmp_path / "results").write_bytes(b"".join(RECORDS.splitlines(keepends=True)[:4]))
    for number, past in enumerate(("default", export, results)):
        for _ in range(2):
            run("open", number, "--learn-from", past, "--state", state)
        session = Session.restore(state.read_text(), name=str(number))
        assert session.settings == Session.for_verdicts(["team", "metric"], learned=LEARNED).settings
    ads, pay = (Session.restore(session.snapshot()).plan("e", ["b"], [GOAL], {"team": t}) for t in ("ads", "pay"))
    assert pay["b/revenue"] > 2 * ads["b/revenue"]


def test_on_kafka(rig):
    def cli(*arguments, status=0, **options):
        result = CliRunner().invoke(layerfdr, arguments, env=rig.environment, catch_exceptions=False, **options)
        assert result.exit_code == status, result.stderr
        return result

    cli("open", "default", "--layers", "team,metric")
    cli("send", "-", input=RECORDS)
    cli("stop", "running", "--variant", "c")  # no worker has run yet
    rig.worker().ready()
    rig.drained()
    cli("open", "next", "--learn-from", "default")
    assert "did you mean 'won'" in cli("retract", "lost", "wonn", "--reason", "x", status=2).stderr
    assert "would get the verdict retracted" in cli("retract", "lost", "--reason", "x", "--dry-run").stderr
    assert "in place of ship" in cli("retract", "won", "--reason", "joined twice").stderr
    rig.verify()
    tailed = cli("tail", "--verdicts", "--no-follow").stdout
    assert [each[2] for each in verdicts(tailed)] == ["ship", "no_win", "stopped", "retracted"]
    assert tailed == cli("export", "default", "--verdicts").stdout
    assert cli("tail", "--verdicts", "--no-follow", "--format", "csv").stdout.startswith("verdict,experiment,variant")
    assert json.loads(cli("status", "next").stdout)["settings"]["learned"] == LEARNED


def test_people_are_shown_the_name_that_a_platform_gives_an_experiment():
    records = lines([plan(metrics=[GOAL], meta={"experiment": "One click"}), look(b={"revenue": 8})])
    assert " One click " in run("decide", "-", "--format", "table", input=records).stdout
    verdict = decode_decision(run("decide", "-", input=records).stdout.splitlines()[-1])
    assert message(verdict, None)[0] == "Ship: One click, variant b"
