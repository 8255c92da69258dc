"""Programs written against a release keep working, and what a release stored opens, continues and audits."""

import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from layerfdr import Session
from layerfdr.operations.local_kafka.broker import LocalKafka
from tests.release.freeze import store_files
from tests.release.stream import (
    FIRST,
    FIRST_LOOKS,
    FIRST_PLANS,
    OPENS,
    PLAN_SETTINGS,
    SECOND,
    SECOND_LOOKS,
    SECOND_PLANS,
    hypotheses,
    json_lines_of,
    looks,
    take_looks,
    take_plans,
)
from tests.support import json_lines
from tests.support.cli import run
from tests.support.names import public_names
from tests.support.rig import Rig

HERE = Path(__file__).parent
LOOKING = {record["session"] for record in FIRST_LOOKS + FIRST_PLANS}
RELEASES = sorted((HERE / "stored").iterdir())
each_release = pytest.mark.parametrize("stored", RELEASES, ids=lambda path: path.name)
each_with_experiments = pytest.mark.parametrize("stored", RELEASES[1:], ids=lambda path: path.name)


def test_no_public_name_has_gone_and_each_new_one_is_listed():
    listed, names = set((HERE / "public-names.txt").read_text().splitlines()), public_names()
    assert listed - names == set(), "programs written against a release use these"
    assert names - listed == set(), "list these with `python -m tests.release.freeze`"


@pytest.mark.slow
def test_every_import_path_of_0_1_0_still_works():
    """Later releases say which modules are public."""
    with tarfile.open(HERE / "sources" / "0.1.0.tar.xz") as archive:
        files = [name.removesuffix(".py") for name in archive.getnames() if name.endswith(".py")]
    paths = [file.removesuffix("/__init__").replace("/", ".") for file in files if "__main__" not in file]
    assert "layerfdr.session" in paths
    check = f"import importlib as i, layerfdr; [*map(i.import_module, {paths})]; print(layerfdr.session.Session)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == f"{Session}\n"


def test_importing_the_package_alone_gives_the_modules_that_it_gave_in_0_1_0():
    check = "import layerfdr as l; l.session.Session, l.decision.Decision, l.limits, l.records, l.stats, l.errors"
    assert subprocess.check_output([sys.executable, "-c", check + "; print(hasattr(l, 'sesion'))"]) == b"False\n"


def levels(decision):
    return [decision["seq"], decision["discovery"], *(part["level"] or 0 for part in decision["layers"].values())]


@each_release
def test_a_snapshot(stored):
    restored, unbroken = Session.restore((stored / "snapshot.json").read_text()), Session("addis", layers=["team"])
    for n, record in enumerate(record for record in hypotheses(range(800)) if record["session"] == "s0"):
        ours, expected = (s.test(record["id"], record["p_value"], record["groups"]) for s in (restored, unbroken))
        if n < 600:
            assert (ours.reason, ours.discovery) == ("retry", expected.discovery)
        else:
            assert levels(ours.to_dict()) == pytest.approx(levels(expected.to_dict()), rel=1e-9)


@each_release
def test_a_state_file(stored, tmp_path):
    state = shutil.copy(stored / "state.json", tmp_path)
    continued = run("decide", "-", "--state", state, input=json_lines_of(SECOND), status=1)
    unbroken = json_lines(run("decide", "-", input=json_lines_of(OPENS + FIRST + SECOND), status=1).stdout)
    for ours, expected in zip(json_lines(continued.stdout), unbroken[-1000:], strict=True):
        assert levels(ours) == pytest.approx(levels(expected), rel=1e-9)
    assert "3 rows refused" in continued.stderr


@each_with_experiments
def test_a_snapshot_with_running_experiments(stored):
    restored = Session.restore((stored / "experiments.json").read_text())
    unbroken = Session("portfolio", layers=["team", "metric"])
    take_looks(unbroken, FIRST_LOOKS)
    assert len(restored.running) == 9
    later = [record for record in looks([0.5, 0.75, 1]) if record["experiment"] in restored.running]
    ours, expected = (take_looks(session, later) for session in (restored, unbroken))
    assert ours
    for one, other in zip(ours, expected, strict=True):
        assert levels(one.to_dict()) == pytest.approx(levels(other.to_dict()), rel=1e-9)


@each_with_experiments
def test_a_state_file_with_running_experiments(stored, tmp_path):
    state = shutil.copy(stored / "state.json", tmp_path)
    continued = run("decide", "-", "--state", state, input=json_lines_of(SECOND_LOOKS), status=1)
    before = json_lines(run("decide", "-", input=json_lines_of(FIRST_LOOKS)).stdout)
    unbroken = json_lines(run("decide", "-", input=json_lines_of(FIRST_LOOKS + SECOND_LOOKS), status=1).stdout)
    assert len(before) < len(unbroken) == 144
    for ours, expected in zip(json_lines(continued.stdout), unbroken[len(before) :], strict=True):
        assert levels(ours) == pytest.approx(levels(expected), rel=1e-9)
    assert "9 rows refused" in continued.stderr


@pytest.fixture(scope="module", params=[*RELEASES[2:], "today"], ids=lambda stored: getattr(stored, "name", stored))
def with_plans(request, tmp_path_factory):
    """The files of each release that has plans, and those that a freeze would store today."""
    if request.param != "today":
        return request.param
    store_files(folder := tmp_path_factory.mktemp("today"))
    return folder


def assert_same(decisions, expected):
    def facts(decision):
        return [decision.get(name) for name in ("experiment", "id", "verdict", "replaces", "checks", "groups", "meta")]

    assert list(map(facts, decisions)) == list(map(facts, expected))
    for ours, theirs in zip(decisions, expected, strict=True):
        assert levels(ours) == pytest.approx(levels(theirs), rel=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_snapshot_with_running_ended_and_retracted_plans(with_plans):
    restored, unbroken = Session.restore((with_plans / "plans.json").read_text()), Session("portfolio", **PLAN_SETTINGS)
    take_plans(unbroken, FIRST_PLANS)
    assert list(restored.running) == ["p4", "p5", "p6", "p7", "p8", "one-sided"]
    assert restored.verdicts == unbroken.verdicts == {"ship": 4, "harm": 1, "no_win": 4, "stopped": 1, "retracted": 4}
    ours, expected = ([d.to_dict() for d in take_plans(session, SECOND_PLANS)] for session in (restored, unbroken))
    assert_same(ours, expected)
    assert restored.verdicts == {"ship": 3, "no_win": 8, "invalid": 2, "stopped": 1, "retracted": 8}


def test_a_state_file_with_plans_and_its_history(with_plans, tmp_path):
    state, _ = (shutil.copy(with_plans / f"plans-state.json{end}", tmp_path) for end in ("", ".history.jsonl"))
    continued = run("decide", "-", "--state", state, input=json_lines_of(SECOND_PLANS), status=1)
    unbroken = json_lines(run("decide", "-", input=json_lines_of(FIRST_PLANS + SECOND_PLANS), status=1).stdout)
    assert_same(json_lines(continued.stdout), unbroken[40:])
    assert "2 rows refused" in continued.stderr
    exported = run("export", "plans", "--state", state, "--format", "jsonl")
    assert_same(json_lines(exported.stdout), unbroken)
    assert "warning" not in exported.stderr


@pytest.mark.broker
@each_release
def test_topics_a_changelog_and_a_rocksdb_directory(stored, tmp_path):
    with tarfile.open(stored / "deployment.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    with LocalKafka(tmp_path / "kafka") as kafka, Rig(kafka.bootstrap, "frozen", tmp_path / "rig", partitions=2) as rig:
        assert (kafka.version, bool(kafka.warning)) == (("4.3.2", True) if stored.name == "0.1.0" else ("4.2.2", False))
        status, report = rig.audit()
        lone = sum(each["decisions"] for each in report["sessions"] if each["session"] not in LOOKING)
        assert (status, lone, report["dead_letters"], report["lag"]) == (0, 6001, 1, 0)
        shutil.move(tmp_path / "a", rig.directory)
        later_looks = SECOND_LOOKS * (stored in RELEASES[1:])
        later_plans = SECOND_PLANS * (stored in RELEASES[2:])
        later = later_looks[:50] + later_plans[:20] + SECOND + later_looks[50:] + later_plans[20:]
        lines = json_lines_of(later).encode().splitlines()
        for disk, part in (("a", lines[:500]), ("empty", lines)):
            worker = rig.worker(disk).ready()
            assert (worker.metric("layerfdr_recovered_records_total") > 0) == (disk == "empty")
            rig.send([(None, line) for line in part], partition=1)
            rig.drained()
            worker.stop()
        status, report = rig.audit()
        counts = (7219, 15) if later_plans else (7145, 13) if later_looks else (7001, 4)
        assert (status, report["decisions"], report["dead_letters"], report["lag"]) == (0, *counts, 0)
        kafka.stop(patience=0)
