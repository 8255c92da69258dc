"""A job with --state loses no decision and repeats none, whatever happens to its output or to its process."""

import csv
import json
import os
import resource
import shutil
import subprocess
import sys
from itertools import count

import pytest

from layerfdr.cli.decisions import output_file
from tests.support import LAYERFDR, ROOT, json_lines
from tests.support.cli import run
from tests.support.slips import OPEN, lines, look


def night(number, rows=3):
    return "id,team,p\n" + "".join(f'"n{number}\n{n}",t{n % 2},0.{n + 1}\n' for n in range(rows))


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.json"


def decide(state, number, *flags, **options):
    return run("decide", "-", "--layers", "team", "--state", state, *flags, input=night(number), **options)


def exported(state, *flags):
    return run("export", "--state", state, *flags).stdout


def seqs(path):
    with path.open(newline="") as file:
        return [int(row["seq"]) for row in (csv.DictReader(file) if path.suffix == ".csv" else map(json.loads, file))]


def test_a_retry_prints_nothing_but_the_history_has_the_night(state):
    printed = decide(state, 1).stdout + decide(state, 2).stdout
    assert (decide(state, 2).stdout, exported(state)) == ("", printed)
    (summary,) = json_lines(run("status", "--state", state).stdout)
    assert summary["tests"] == 6
    assert "Session default: 6 tests" in run("status", "default", "--state", state, "--format", "table").stdout
    assert "did you mean 'default'" in run("export", "defualt", "--state", state, status=2).stderr


@pytest.mark.parametrize("name", ["out.jsonl", "out.csv"])
def test_output_gets_each_decision_once_and_a_new_file_only_the_new_ones(state, name):
    output = state.with_name(name)
    for number in (1, 1, 2, 2):
        assert decide(state, number, "--output", output).stdout == ""
    assert output.read_text() == exported(state, "--format", output.suffix[1:])
    output.unlink()
    decide(state, 3, "--output", output)
    assert seqs(output) == [7, 8, 9]


class Crash(BaseException):
    """Nothing runs after it, as after a kill."""


@pytest.mark.parametrize("name", ["out.jsonl", "out.csv"])
def test_a_crash_at_each_write_to_disk(tmp_path, name, monkeypatch):
    """The folder is copied at the moment of the crash, and put back after the process has tidied up."""
    first, folder, frozen = (tmp_path / each for each in ("first", "job", "frozen"))
    state, output, crashes = folder / "state.json", folder / name, set()
    folder.mkdir()
    decide(state, 1, "--output", output)
    shutil.move(folder, first)
    for nth in count():
        shutil.copytree(first, folder)
        calls = count()

        def fsync(descriptor, nth=nth, calls=calls):
            if next(calls) == nth:
                shutil.copytree(folder, frozen)
                raise Crash

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            try:
                decide(state, 2, "--output", output)
                break
            except Crash:
                shutil.rmtree(folder)
                shutil.move(frozen, folder)
        crashes.add((len(exported(state).splitlines()), len(seqs(output))))
        if len(seqs(output)) == 6:  # and the last write was cut short
            os.truncate(output, output.stat().st_size - 40)
        retry = decide(state, 2, "--output", output)
        assert (seqs(output), "warning" in retry.stderr) == ([1, 2, 3, 4, 5, 6], False)
        assert output.read_text() == exported(state, "--format", output.suffix[1:])
        shutil.rmtree(folder)
    assert crashes == {(3, 3), (6, 3), (6, 6)}


def test_an_output_that_fails_is_finished_by_the_next_run(state, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(output_file, "encode_decision", full)
        assert "The next run appends those" in decide(state, 1, "--output", state.with_name("1"), status=2).stderr
    decide(state, 2, "--output", state.with_name("2"))
    assert (seqs(state.with_name("1")), seqs(state.with_name("2"))) == ([1, 2, 3], [4, 5, 6])


def test_export_appends_only_what_its_file_lacks(state):
    output = state.with_name("out.csv")
    for number in (1, 2):
        decide(state, number)
        for _ in range(2):
            exported(state, "--output", output)
    assert seqs(output) == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("name", ["out.jsonl", "out.csv"])
def test_a_last_line_that_an_editor_has_left_open_is_kept(state, name):
    output = state.with_name(name)
    decide(state, 1, "--output", output)
    decide(state, 1, "--session", "other")
    for session in ("default", "other"):
        output.write_bytes(output.read_bytes().rstrip(b"\n"))
        exported(state, session, "--output", output)
    assert seqs(output) == [1, 2, 3, 1, 2, 3]


def test_an_output_that_is_another_file_is_refused_before_anything_is_decided(state):
    (other := state.with_name("results.csv")).write_text(night(1))
    assert "something other than decisions" in decide(state, 1, "--output", other, status=2).stderr
    assert "neither the state file" in decide(state, 1, "--output", state, status=2).stderr
    assert "needs --state" in run("decide", other, "--output", state.with_name("out"), status=2).stderr
    assert (state.exists(), other.read_text()) == (False, night(1))


def test_a_dry_run_shows_the_decisions_and_touches_nothing(state, tmp_path):
    decide(state, 1)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    shown = decide(state, 2, "--dry-run", "--output", tmp_path / "out").stdout
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert shown == decide(state, 2).stdout != ""


def test_an_older_state_file_has_a_history_from_now_on(state):
    shutil.copy(ROOT / "tests/release/stored/0.2.0/state.json", state)
    printed = run("decide", "-", "--state", state, "--session", "s0", input="id,team,p\nnew,a,0.5\n").stdout
    result = run("export", "s0", "--state", state)
    assert (result.stdout, "decisions are not known" in result.stderr) == (printed, True)
    assert json.loads(printed)["seq"] > 1


def test_a_state_without_its_history_and_one_from_a_backup_go_on_with_a_warning(state):
    history = state.with_name("state.json.history.jsonl")
    decide(state, 1)
    backup, second = state.read_bytes(), decide(state, 2).stdout
    state.write_bytes(backup)
    assert "they are now in" in decide(state, 3).stderr
    assert history.with_name(history.name + ".old1").read_text() == second
    assert [each["id"][:2] for each in json_lines(exported(state))] == ["n1"] * 3 + ["n3"] * 3
    history.unlink()
    assert "a new one starts now" in decide(state, 4).stderr
    assert [each["seq"] for each in json_lines(exported(state))] == [7, 8, 9]


def test_csv_has_the_same_columns_when_the_first_decision_is_unplanned():
    late = look(0.5) | {"results": [{"id": "late", "p_value": 0.5}]}
    usual, unplanned = (
        run("decide", "-", "--format", "csv", input=lines([OPEN, look(0), *more, look(1, z=1.0)])).stdout.splitlines()
        for more in ([], [late])
    )
    assert (unplanned[0], unplanned[1][:7], "team.level" in usual[0]) == (usual[0], "s,late,", True)


@pytest.mark.slow
@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("how", ["short write", "full", "closed", "closed pipe"])
def test_output_that_cannot_be_written_gives_status_2_and_leaves_the_state(state, how, unbuffered):
    (rows := state.with_name("rows.csv")).write_text(night(1, rows=3000))
    output, limit = state.with_name("out"), 10**7
    output.write_bytes(b" " * (limit - 5000))  # the history stays below the limit
    reader, writer = os.pipe()
    os.close(reader)
    with output.open("ab") as nearly_full, open("/dev/full", "wb") as full:  # noqa: PTH123
        stdout, prepare = {
            "short write": (nearly_full, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))),
            "full": (full, None),
            "closed": (None, lambda: os.close(1)),
            "closed pipe": (writer, None),
        }[how]
        command, env = [*LAYERFDR, "decide", rows, "--state", state], os.environ | {"PYTHONUNBUFFERED": unbuffered}
        result = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, preexec_fn=prepare, env=env, text=True)
    os.close(writer)
    assert (result.returncode, state.exists()) == (2, False), result.stderr
    (line,) = result.stderr.splitlines()
    assert line.startswith("error: ")
    assert "output" in line


@pytest.mark.slow
def test_a_pipe_that_does_not_block_gets_every_decision(tmp_path):
    (rows := tmp_path / "rows.csv").write_text(night(1, rows=3000))
    slowly = "import sys, time; sys.stdin.read(1); time.sleep(0.5); print(len(sys.stdin.readlines()))"
    with subprocess.Popen([sys.executable, "-c", slowly], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as counter:
        os.set_blocking(counter.stdin.fileno(), False)
        env = os.environ | {"PYTHONUNBUFFERED": "1"}
        subprocess.run([*LAYERFDR, "decide", rows], stdout=counter.stdin, env=env, check=True)
        assert counter.communicate()[0] == b"3000\n"
