"""The connector, a real broker and a worker."""

import json
import re
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.sources.growthbook.stand_in import KEY, Reply
from tests.support import LAYERFDR, ROOT, wait_for
from tests.support.cli import run

DOOMED = [sys.executable, str(Path(__file__).with_name("doomed_connector.py"))]
#: By day: how many records each connector gets to send before it is killed. None is a kill while it reads GrowthBook.
KILLS = {1: [1, 1], 4: [None], 7: [3], 10: [1], 12: [2, 1], 16: [None, 4], 20: [2], 24: [1], 27: [3]}


@pytest.fixture(autouse=True)
def _on_the_rig(rig, monkeypatch):
    for name, value in rig.environment.items():
        monkeypatch.setenv(name, value)


@contextmanager
def started(command, log):
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.kill()
    assert KEY not in log.read_text()
    assert "Traceback" not in log.read_text()


def inputs(rig):
    return sum(rig.ends(rig.topics.hypotheses, "end").values())


def test_a_dry_run_sends_nothing_and_foretells_what_each_of_two_sessions_decides(rig, server, connector):
    running = server.add("exp_1").refresh(5)
    connector.run("--once")
    running.refresh(10)
    planned = server.add("exp_2", 1, lifts={"b/met_buy": 0.3}).refresh(3)
    flags = ("--verdicts", "--session", "next", "--after", "growthbook")
    foretold, before = connector.run("--dry-run", *flags), inputs(rig)
    assert (before, "a real one would send 4 records" in connector.said) == (3, True)
    connector.run("--once", *flags)
    rig.worker()
    rig.drained()
    planned.refresh(11)
    server.metric_names["met_buy"] = "Renamed"  # the plan's own names must come back from Kafka
    foretold += connector.run("--dry-run", *flags)
    connector.run("--once", *flags)
    rig.drained()
    decisions = [json.loads(message.value()) for message in rig.read(rig.topics.decisions)]
    decisions = sorted(decisions, key=lambda each: (each["session"], each["seq"]))
    assert [{name: value for name, value in each.items() if name != "source"} for each in decisions] == foretold
    assert [(each["session"], each["id"], each.get("verdict")) for each in decisions] == [
        ("growthbook", "b/met_buy", None),
        ("next", "Arm b/Purchases", None),
        ("next", "Arm b", "ship"),
    ]


def play(server, day):
    """One experiment starts each day for three weeks, and their owners meddle."""
    for experiment in server.experiments:
        if experiment.status == "running":
            experiment.refresh(day)
    by_number = {int(each.id[4:]): each for each in server.experiments}
    match day:
        case 5:
            by_number[1].goals.append("met_join")
        case 7:
            by_number[2].new_phase(day)
        case 10:
            server.experiments.remove(by_number[4])
            server.projects["prj_shop"] = "Store"
        case 12:
            by_number[6].stop(day)
            by_number[7].variations.append("d")
        case 16:
            by_number[11].sequential = False
        case 20:
            by_number[15].stop(day)
    if day < 21:
        server.add(
            f"exp_{day}",
            day,
            lifts={"b/met_buy": (0.15, 0, 0.1, 0)[day % 4], "c/met_click": -0.12 * (day % 5 == 0)},
            project=("prj_shop", "prj_search")[day % 2],
            variations=["a", "b", "c"],
            goals=["met_buy", "met_click"],
            without_data=["met_click"] * (day == 3),
            baseline_share=0.8 if day == 8 else 1,
            engine="frequentist" if day % 3 else "bayesian",
            sequential=day % 3 == 2,
        )


@pytest.mark.long
def test_a_month_with_the_connector_killed_now_and_then_is_decided_as_if_undisturbed(rig, server, connector, tmp_path):
    def kill_one(after):
        before, command = inputs(rig), LAYERFDR if after is None else [*DOOMED, str(after)]
        if after is None:
            server.fail(f"/experiments/{server.experiments[-1].id}/results", lambda: process.kill())
        with started([*command, *connector.arguments, "--once"], tmp_path / "killed.log") as process:
            assert process.wait(60) == -signal.SIGKILL, (tmp_path / "killed.log").read_text()
        assert inputs(rig) == before + (after or 0)

    rig.create_input()
    connector.arguments.append("--sequential")
    undisturbed, worker = [], None
    for day in range(31):
        play(server, day)
        if day:
            undisturbed += connector.decide()
            for after in KILLS.get(day, ()):
                kill_one(after)
            before = inputs(rig)
            connector.run("--once")
            assert inputs(rig) > before
        if day == 5:  # until now, the connector has had only the undecided input to go by
            worker = rig.worker().ready()

    assert rig.verify() == {"decisions": len(undisturbed)}
    decisions = [json.loads(message.value()) for message in rig.read(rig.topics.decisions)]
    assert [{name: value for name, value in each.items() if name != "source"} for each in decisions] == undisturbed
    assert len(decisions) == 22 * 4 + 4
    assert {(each["discovery"], each["progress"] < 1) for each in decisions} == {(a, b) for a in (0, 1) for b in (0, 1)}
    assert worker.api("/growthbook")["running"] == 0
    assert not any(KEY.encode() in message.value() for message in rig.read(rig.topics.hypotheses))


def test_it_outlasts_failed_rounds_sends_only_what_is_new_and_ends_on_sigterm(rig, server, connector, tmp_path):
    experiment, log = server.add("exp_1").refresh(3), tmp_path / "connector.log"
    server.fail("/experiments", Reply(200, b"<html>"))
    with started([*LAYERFDR, *connector.arguments, "--interval", "0.1"], log) as process:
        wait_for(lambda: "Sent 0 records" in log.read_text(), "a round with nothing new")
        server.fail("/experiments", Reply(401, {"message": "connection 4 to mongo:27017 closed"}))
        wait_for(lambda: "in 0.1 s: GrowthBook refused the key" in log.read_text(), "a 401 after the key has worked")
        experiment.refresh(10)
        wait_for(lambda: "0 experiments running" in log.read_text(), "the final look")
        process.terminate()
        assert process.wait(60) == 0
    assert log.read_text().startswith("warning: this round failed, and the next is in 0.1 s: ")
    assert inputs(rig) == 4


def test_a_wrong_key_ends_it(server, connector, monkeypatch):
    monkeypatch.setenv("LAYERFDR_GROWTHBOOK_KEY", "secret_revoked")
    result = subprocess.run([*LAYERFDR, *connector.arguments], capture_output=True, text=True, timeout=60)
    assert (result.returncode, "refused the key" in result.stderr) == (2, True)


def test_the_manuals_commands_run(rig, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs/growthbook.md").read_text()
    (tmp_path / "metrics.csv").write_text(re.search(r"```csv\n(.*?)```", manual, re.S)[1])
    server.add("exp_1", name="new-checkout", guardrails=["met_error"], secondary=["met_click"]).stop(14).refresh(14)
    said = []
    for line in re.findall(r"^\$ layerfdr (growthbook .*)", manual, re.M):
        result = run(*shlex.split(line.replace("http://growthbook:3100", server.url)), "--once")
        assert '"verdict":"no_win"' in result.stdout or "Sent " in result.stderr
        said.append(result.stderr)
    assert not any("warning" in each for each in said)
    assert "its plan has the goal Purchases, the guardrail Errors (margin 5%)\n" in said[1]
    assert inputs(rig) == 4
