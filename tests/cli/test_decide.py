"""What `decide` and `compare` write, and the state that `decide` keeps."""

import csv
import io
import signal
import subprocess
import sys

import pytest

from tests.support import LAYERFDR, json_lines, layerfdr, wait_for
from tests.support.cli import on_terminal, run
from tests.support.schemas import validate

TABLE = "id,team,p\na,search,0.000001\nb,ads,0.5\nc,search,0.000001\nd,ads,0.005\n"


@pytest.fixture
def results(tmp_path):
    path = tmp_path / "results.csv"
    path.write_text(TABLE)
    return path


def test_a_pipe_gets_decision_records_and_the_summary_goes_to_standard_error(results):
    result = run("decide", results, "--layers", "team")
    for line, decision in enumerate(json_lines(result.stdout), 2):
        validate("decision", decision)
        assert decision["source"] == {"line": line}
    assert ["team", "1"] in [line.split()[:2] for line in result.stderr.splitlines()]
    assert "Guarantee: mFDR ≤ α in every layer" in result.stderr


def test_a_terminal_gets_a_table_that_explains_in_colour_unless_asked_not_to(results):
    shown = on_terminal("decide", results, "--layers", "team")
    assert "blocked by team “ads” (level 0.00389)" in shown
    assert "\x1b[32mdiscovery" in shown
    assert "\x1b" not in on_terminal("decide", results, env={"NO_COLOR": "1"})


@pytest.mark.parametrize("output_format", ["table", "jsonl", "csv"])
def test_names_cannot_steer_a_terminal(tmp_path, output_format):
    path = tmp_path / "names.csv"
    path.write_text("session,id,team,p\n\x1b]0;x\x07s,\x9b2Ja,[red]\u202eb[/red],0.5\ns,a,b,\x1b[2J\n")
    shown = on_terminal("decide", path, "--layers", "team", "--format", output_format, env={"NO_COLOR": "1"})
    assert "[red]" in shown
    assert not set(shown) & set("\x1b\x07\x9b\u202e")


def test_csv_keeps_text_that_starts_like_a_formula_as_text():
    table = "id,team,p\n=1+1,@SUM(A1),0.5\n-2+3,+x;=y,0.5\n"
    output = run("decide", "-", "--layers", "team", "--format", "csv", input=table).stdout
    rows = [(row["id"], row["team.group"], row["p_value"]) for row in csv.DictReader(io.StringIO(output))]
    assert rows == [("'=1+1", "'@SUM(A1)", "0.5"), ("'-2+3", "'+x;=y", "0.5")]


def test_the_plot_shows_each_layer_whatever_its_name(tmp_path):
    plot = tmp_path / "levels.svg"
    run("decide", "-", "--layers", "$\\x{$", "--plot", plot, input=TABLE.replace("team", "$\\x{$") + "e,ads,0\n")
    assert "layer hypothesis" in plot.read_text()
    assert "layer $\\x{$" in plot.read_text()


def test_state_carries_sessions_and_a_file_fed_twice_spends_nothing(results, tmp_path):
    state, (header, *rows) = tmp_path / "state.json", TABLE.splitlines(keepends=True)
    first = run("decide", "-", "--state", state, "--layers", "team", input=header + "".join(rows[:2]))
    second = run("decide", results, "--state", state)
    assert first.stdout + second.stdout == run("decide", results, "--layers", "team").stdout
    kept = state.read_bytes()
    again = run("decide", results, "--state", state)
    assert (again.stdout, "4 rows had the id and the evidence of an earlier one" in again.stderr) == ("", True)
    assert (
        "method is 'lord', not 'lond'" in run("decide", results, "--state", state, "--method", "lond", status=2).stderr
    )
    assert "--id-column" in run("decide", "-", "--state", state, input="team,p\nads,0.1\n", status=2).stderr
    assert "second look" in run("decide", "-", "--state", state, input=header + "b,ads,0.01\n", status=1).stderr
    assert state.read_bytes() == kept


def test_neither_a_second_run_nor_a_kill_can_damage_the_state(results, tmp_path):
    state = tmp_path / "state.json"
    run("decide", results, "--state", state)
    kept = state.read_bytes()
    command = [*LAYERFDR, "decide", "-", "--state", state]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdin.write(b'{"id": "new", "p_value": 0.5}\n')
        first.stdin.flush()
        assert b'"seq":5' in first.stdout.readline()
        assert "another run is using" in run("decide", results, "--state", state, status=2).stderr
        first.kill()
    dies_while_writing = "import os, layerfdr.cli as cli; os.fsync = lambda file: os._exit(9); cli.main()"
    crash = [sys.executable, "-c", dies_while_writing, *command[len(LAYERFDR) :]]
    assert subprocess.run(crash, input=b"id,p\nnew,0.5\n", capture_output=True).returncode == 9
    assert state.read_bytes() == kept
    assert json_lines(run("decide", "-", "--state", state, input="id,p\nnew,0.5\n").stdout)[0]["seq"] == 5


@pytest.mark.parametrize("contents", ["", "{", "[]", '{"format": 1}', '{"format": 99, "sessions": {}}', TABLE])
def test_a_state_file_that_cannot_be_trusted_is_left_alone(results, tmp_path, contents):
    state = tmp_path / "state.json"
    state.write_text(contents)
    assert "the state file" in run("decide", results, "--state", state, status=2).stderr
    assert state.read_text() == contents


@pytest.mark.parametrize(("how", "status"), [("closed pipe", 141), ("ctrl-c", 130)])
def test_a_closed_pipe_and_ctrl_c_end_quietly(tmp_path, how, status):
    path = tmp_path / "long.csv"
    path.write_text("p\n" + "0.5\n0.7\n" * 100_000)
    with subprocess.Popen([*LAYERFDR, "decide", path], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        if how == "ctrl-c":
            process.send_signal(signal.SIGINT)
            process.stdout.read()
        process.stdout.close()
        wait_for(lambda: process.poll() is not None, "its end")
        assert (process.returncode, process.stderr.read()) == (status, b"")


def test_compare_agrees_with_decide_and_says_what_voids_the_guarantee(results, tmp_path):
    result = run("compare", results, "--layers", "team", "--plot", tmp_path / "methods.png")
    rows = json_lines(result.stdout)
    assert len(rows) == 9 * 2  # e-lond has no e-values to go on
    for row in rows:
        flags = ["--method", row["method"], *["--layers", "team"] * row["with_layers"]]
        decisions = json_lines(run("decide", results, *flags).stdout)
        assert row["discoveries"]["hypothesis"] == sum(decision["discovery"] for decision in decisions)
    assert [row["discoveries"]["team"] for row in rows if row["method"] == "lord"] == [1, 2]
    assert "choosing a method after seeing its discoveries voids the guarantee" in result.stderr
    assert (tmp_path / "methods.png").stat().st_size > 10_000


def test_progress_is_shown_only_on_a_terminal(results):
    assert "comparing" in on_terminal("compare", results)
    assert "comparing" not in layerfdr("compare", results).stderr
