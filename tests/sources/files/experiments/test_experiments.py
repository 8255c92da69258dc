"""Tables whose rows are the results of experiments."""

import csv
import io

import pytest

from tests.support import json_lines
from tests.support.cli import run
from tests.support.experiments import decided, look
from tests.support.feeds import encode

FLAGS = ("--experiment-column", "test")
LOOKS = (*FLAGS, "--progress-column", "done")


def decide(table, *flags, status=0):
    result = run("decide", "-", *flags, input=table, status=status)
    return json_lines(result.stdout), result.stderr


def essence(decisions):
    return [{k: v for k, v in each.items() if k not in ("session", "source")} for each in decisions]


def as_records(*records):
    return essence(each.to_dict() for each in decided(records))


def test_rows_are_gathered_wherever_they_stand_and_put_in_rising_progress():
    table = "test,id,done,p\nA,x,1,0.5\nB,x,0.5,1e-9\nA,x,50%,0.01\nB,x,1,0.3\nA,y,0.5,1e-9\nA,y,100%,0.9\n"
    decisions, _ = decide(table, *LOOKS)
    assert essence(decisions) == as_records(
        look(0.5, "A", x=0.01, y=1e-9), look(0.5, "B", x=1e-9), look(1, "A", x=0.5, y=0.9), look(1, "B", x=0.3)
    )
    assert [each["source"]["line"] for each in decisions] == [4, 3, 2]


def test_places_are_those_after_order_by():
    table = "test,id,day,p\nA,x,3,0.5\nB,x,2,0.5\nA,y,1,0.5\n"
    assert [(d["experiment"], d["id"]) for d in decide(table, *FLAGS, "--order-by", "day")[0]] == [
        ("A", "y"),
        ("A", "x"),
        ("B", "x"),
    ]


def test_an_experiment_column_is_never_guessed():
    (decision,), _ = decide("experiment,progress,weight,p\nA,0.5,2,0.01\n")
    assert (decision["method"], decision["p_value"], "experiment" in decision) == ("lord", 0.01, False)


@pytest.mark.parametrize(
    "flags", [["--id-column", "v,m"], ["--id-column", "v", "--id-column", "M"], ["--id-column", "1, 2"]]
)
def test_ids_are_joined(flags):
    assert decide("v,m,p\nb,revenue,0.5\n", *flags)[0][0]["id"] == "b/revenue"


def test_a_column_that_is_named_with_a_comma_wins():
    assert decide('v,m,"v,m",p\nb,revenue,own,0.5\n', "--id-column", "v,m")[0][0]["id"] == "own"


@pytest.mark.parametrize("planned", ["14", "days"])
def test_elapsed_time_weights_and_stops(planned):
    table = "test,id,day,days,w,over,p\nA,x,0,14,3,no,\nA,y,0,14,,no,NA\nA,x,7,14,3,TRUE,0.01\n"
    flags = ["--elapsed-column", "day", "--planned", planned, "--weight-column", "w", "--stopped-column", "over"]
    decisions, said = decide(table, *FLAGS, *flags)
    assert essence(decisions) == as_records(look(0, "A", x={"weight": 3}, y={}), look(0.5, "A", x=0.01, stopped=True))
    assert "2 of the rows have no evidence" in said


def test_always_valid():
    decisions, _ = decide("test,id,done,e_value\nA,x,0.01,5000\n", *LOOKS, "--always-valid")
    assert (decisions[0]["p_value"], decisions[0]["discovery"]) == (1 / 5000, True)


@pytest.mark.parametrize("cells", ["1.2,1,0", "#DIV/0!,1,0", "1e-9,500,0", "1e-9,1,perhaps"])
def test_a_bad_cell_is_named_and_leaves_its_result_without_evidence(cells):
    table = f"test,id,p,w,over\nA,x,{cells}\nA,y,1e-9,1,0\n"
    decisions, said = decide(table, *FLAGS, "--weight-column", "w", "--stopped-column", "over", status=1)
    assert essence(decisions) == as_records(look(1, "A", x={}, y=1e-9))
    assert "line 2:" in said


@pytest.mark.parametrize(
    "row", [",z,t,1,0.1", "A,,t,1,0.1", "A,z,,1,0.1", "A,z,t,soon,0.1", "A,z,t,-1,0.1", "A,x,t,1,0.1"]
)
def test_a_row_that_belongs_to_no_look_is_refused_alone(row):
    decisions, said = decide(f"test,id,team,done,p\nA,x,t,1,0.5\n{row}\n", *LOOKS, "--layers", "team", status=1)
    assert ([(each["id"], each["p_value"]) for each in decisions], "line 3:" in said) == ([("x", 0.5)], True)


def test_state_carries_running_experiments_whose_looks_need_no_groups(tmp_path):
    flags, header = [*LOOKS, "--state", tmp_path / "state.json"], "test,id,team,done,p\n"
    first, second = "A,x,t,0.5,0.01\nA,y,t,0.5,1e-9\n", "A,x,,1,0.001\n"
    early, said = decide(header + first, *flags, "--layers", "team", "--method", "lord++")
    assert "1 experiment still running" in said
    late, said = decide(header + second, *flags)
    assert "still running" not in said
    assert essence(early + late) == essence(
        decide(header + first + second, *LOOKS, "--layers", "team", "--method", "lord++")[0]
    )
    assert decide(header + first + second, *flags)[0] == []


def test_results_that_come_after_the_start_are_warned_of():
    decisions, said = decide("test,id,done,p\nA,x,0.5,0.5\nA,y,1,1e-9\n", *LOOKS)
    assert [each.get("unplanned") for each in decisions] == [None, True]
    assert "1 of the results were not tested" in said


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (LOOKS, "a percentage, or a time"),
        ((*FLAGS, "--method", "adaptive"), "portfolio, lond"),
        ((*FLAGS, "--method", "lond", "--no-learn"), "learn does not apply"),
        (("--progress-column", "done"), "--experiment-column"),
        (("--always-valid",), "--experiment-column"),
        ((*FLAGS, "--elapsed-column", "done"), "go together"),
        ((*LOOKS, "--elapsed-column", "done", "--planned", "3"), "not both"),
        ((*FLAGS, "--elapsed-column", "done", "--planned", "0"), "above 0"),
        ((*FLAGS, "--elapsed-column", "done", "--planned", "lenght"), "no column 'lenght'"),
    ],
)
def test_a_mistake_gets_its_cause(flags, cause):
    assert cause in decide("test,id,done,p\nA,x,50,0.5\n", *flags, status=2)[1]


def test_looks_need_ids():
    assert "--id-column" in decide("test,done,p\nA,1,0.5\n", *LOOKS, status=2)[1]


def test_records_in_a_file_and_their_decisions_as_csv_and_as_a_table():
    records = [look(0, a={"groups": {"m": 1}}), look(0.5, late=0.5), look(0.6, a={"estimate": 9, "std_error": 1})]
    text = b"\n".join(map(encode, records))
    rows = list(csv.DictReader(io.StringIO(run("decide", "-", "--alpha", 0.1, "--format", "csv", input=text).stdout)))
    assert [(row["experiment"], row["unplanned"], row["effect.estimate"], row["method"]) for row in rows] == [
        ("e", "true", "", "portfolio"),
        ("e", "false", "9.0", "portfolio"),
    ]
    assert "at 60% of the plan; effect 9 (" in run("decide", "-", "--format", "table", input=text).stdout


def test_compare_runs_the_methods_that_take_experiments():
    table = "test,id,team,done,w,p\nA,x,t,0.5,2,1e-7\nA,y,u,0.5,1,0.5\nA,y,,1,1,0.0004\nB,x,u,1,1,0.002\n"
    result = run("compare", "-", *LOOKS, "--layers", "team", "--weight-column", "w", input=table)
    rows = json_lines(result.stdout)
    assert {row["method"] for row in rows} == {"portfolio", "lond", "lond-modified", "lord++"}
    for row in rows:
        flags = ["--layers", "team"] * row["with_layers"] + ["--weight-column", "w"] * (row["method"] == "portfolio")
        decisions, _ = decide(table, *LOOKS, "--method", row["method"], *flags)
        assert row["discoveries"]["hypothesis"] == sum(each["discovery"] for each in decisions) > 0
    assert "left out, since they cannot take these records: lord," in result.stderr
