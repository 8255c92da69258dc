"""Tables of arms: long, wide, and as GrowthBook exports them."""

import gzip

import pandas as pd
import pytest

from layerfdr.stats.two_sample import Mean, Rate, difference
from tests.sources.files.experiments.test_experiments import as_records, decide, essence
from tests.support import ROOT, json_lines
from tests.support.cli import run
from tests.support.experiments import look

PIPE = "standard input"
LONG, WIDE, EXPORT = ("--arm-column", "variant"), ("--arms", "_c,_t"), ("--arm-column", "variation")
RATES = "variant,users,conversions\ncontrol,2000,100\nb,2100,190\n"
WIN = difference(Rate(2000, 100), Rate(2100, 190))._asdict()
DRAW = difference(Rate(2000, 100), Rate(2000, 104))._asdict()
GAIN = difference(Mean(50, 1.5, 4), Mean(60, 4.25, 9))._asdict()
EXAMPLES = {
    "arms.csv": (*LONG, "--experiment-column", "experiment", "--layers", "team,metric"),
    "arms_wide.csv": (*WIDE, "--experiment-column", "experiment", "--id-column", "variant,metric"),
    "growthbook.csv": (*EXPORT, "--layers", "metric"),
}


def one_shot(**results):
    return as_records(look(1, PIPE, **results))


def test_a_file_is_one_experiment_named_after_it_and_its_decisions_have_effects(tmp_path):
    (path := tmp_path / "one.click.csv.gz").write_bytes(gzip.compress(RATES.encode()))
    (decision,) = json_lines(run("decide", path, *LONG).stdout)
    assert essence([decision]) == as_records(look(1, "one.click", b=WIN))
    assert 0 < decision["effect"]["low"] < decision["effect"]["estimate"] == 190 / 2100 - 100 / 2000


def test_each_arm_finds_the_control_of_its_look_wherever_that_stands():
    table = """test,done,kpi,variant,visitors,clicks
        A,1,x,Control,2000,100
        B,1,x,b,2100,190
        A,0.5,x,b,2000,104
        A,1,x,b,2100,190
        A,0.5,x,Control,2000,100
        B,1,x,BASELINE,2000,100
    """
    flags = ["--experiment-column", "test", "--progress-column", "done", "--id-column", "kpi"]
    assert essence(decide(table, *LONG, *flags)[0]) == as_records(
        look(0.5, "A", **{"b/x": DRAW}), look(1, "B", **{"b/x": WIN}), look(1, "A", **{"b/x": WIN})
    )


@pytest.mark.parametrize("flags", [[], ["--id-column", "metric"], ["--id-column", "metric,variant"]])
def test_the_arm_leads_the_id_and_rows_may_be_of_either_kind(flags):
    table = "metric,variant,n,successes,mean,sd\nx,old,2000,100,,\nx,b,2100,190,,\ny,old,50,,1.5,2\ny,b,60,,4.25,3\n"
    decisions, _ = decide(table, *LONG, "--control", "old", "--layers", "variant,metric", *flags)
    groups = [{"groups": {"variant": "b", "metric": metric}} for metric in "xy"]
    assert essence(decisions) == one_shot(**{"b/x": WIN | groups[0], "b/y": GAIN | groups[1]})


def test_a_control_must_have_its_arms_groups():
    table = "team,variant,users,conversions\nt,control,2000,100\nt,b,2100,190\nu,c,2100,190\nv,control,9,1\n"
    decisions, said = decide(table, *LONG, "--layers", "team", status=1)
    assert essence(decisions) == one_shot(b=WIN | {"groups": {"team": "t"}}, c={"groups": {"team": "u"}})
    assert "line 4: the arm 'c' has no control" in said
    assert "spelt the same way; the first is on line 5" in said


def test_a_control_is_found_however_an_accent_is_encoded():
    table = "metric,variant,n,clicks\ncafe\u0301,control,2000,100\ncaf\xe9,b,2100,190\n"
    assert essence(decide(table, *LONG)[0]) == one_shot(**{"b/café": WIN})


def test_a_controls_row_can_stop_its_experiment():
    table = "variant,users,conversions,done,over\nb,2000,104,0.5,\ncontrol,2000,100,0.5,yes\n"
    decisions, _ = decide(table, *LONG, "--progress-column", "done", "--stopped-column", "over")
    assert essence(decisions) == as_records(look(0.5, PIPE, b=DRAW, stopped=True))


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("variant;users;conversions\ncontrol;2.000;100\nb;2.100;190\n", []),
        ('variant,users,conversions\ncontrol,"2,000",100\nb,"2,100",190.0\n', []),
        ("Weekly report,,\n\nVariant,Users,Conversions\ncontrol,2 000,100\nTotal,4100,290\nb,2100,190\n", []),
        (RATES + "control,2000,100\n", []),
        ("team,variant,n,clicks,mean,sd\nt,control,2000,100,,\nt,b,2100,190,,\nt,Total,9,1,1,1\nTotal,,9,1,1,1\n", []),
        (
            "variant,sent,users,opened\ncontrol,2000,1,100\nb,2100,1,190",
            ["--users-column", "2", "--conversions-column", "opened"],
        ),
        ("variant,n,clicks,mean,sd\ncontrol,2000,100,1,1\nb,2100,190,1,1\n", ["--conversions-column", "clicks"]),
        ('{"variant":"control","n":2000,"clicks":100}\n{"variant":"b","n":2100,"clicks":190}\n', []),
    ],
)
def test_other_ways_to_write_one_table(table, flags):
    assert essence(decide(table, *LONG, *flags)[0]) == one_shot(b=WIN)


@pytest.mark.parametrize(
    ("header", "cells", "flags"),
    [
        ("count_c,count_t,mean_c,mean_t,variance_c,variance_t", "50,60,1.5,4.25,4,9", WIDE),
        ("New N,New Mean,New SD,Old N,Old Mean,Old SD", "60,4.25,3,50,1.5,2", ("--arms", "old,new")),
        (
            "n_c,n_t,gmv_c,gmv_t,s2_c,s2_t",
            "50,60,1.5,4.25,4,9",
            (*WIDE, "--mean-column", "gmv", "--variance-column", "s2"),
        ),
        ("n_c,n_t,mean_c,mean_t,sd_c,sd_t,p_value", "50,60,1.5,4.25,2,3,0.9", WIDE),
    ],
)
def test_a_wide_table(header, cells, flags):
    assert essence(decide(f"id,{header}\nb,{cells}\n", *flags)[0]) == one_shot(b=GAIN)


@pytest.mark.parametrize("cells", ["0,0", ",5", "2100,NA"])
def test_no_users_or_no_number_is_no_evidence(cells):
    decisions, said = decide(RATES + f"c,{cells}\n", *LONG)
    assert essence(decisions) == one_shot(b=WIN, c={})
    assert "1 of the rows have no evidence" in said


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("100,101,,", "'conversions' is 101, above the 100 of 'users'"),
        ("100,0.05,,", "not a count"),
        ("100,100%,,", "not a count"),
        ("-5,0,,", "not a count"),
        ("100,#REF!,,", "not a number"),
        ("100,,1,-2", "'sd' cannot be -2"),
        ("100,,1,2", "one arm has conversions and the other a mean"),
    ],
)
def test_a_bad_cell_is_named_and_leaves_its_result_without_evidence(cells, cause):
    table = f"variant,users,conversions,mean,sd\ncontrol,2000,100,,\nb,2100,190,,\nc,{cells}\n"
    decisions, said = decide(table, *LONG, status=1)
    assert essence(decisions) == one_shot(b=WIN, c={})
    assert "line 4: " in said
    assert cause in said


def test_a_bad_control_leaves_its_arms_without_evidence():
    decisions, said = decide(RATES.replace("2000", "20"), *LONG, status=1)
    assert (essence(decisions), "line 2: " in said) == (one_shot(b={}), True)


@pytest.mark.parametrize(
    ("table", "flags", "cause"),
    [
        (RATES.replace("control", "a"), LONG, "the arms include 'a', 'b'. Name it with --control"),
        (RATES + "baseline,9,1\n", LONG, "is 'control' the control, or 'baseline'?"),
        (RATES + "control,9,1\n", LONG, "lines 2 and 4 are both the control"),
        ("variant,users,conversions\ncontrol,2.000,100\nb,2.000,190\n", LONG, "--decimal"),
        ("variant,n,clicks,mean,sd\ncontrol,9,1,1,1\n", LONG, "--conversions-column or --mean-column"),
        ("variant,n,clicks,conversions\ncontrol,9,1,1\n", LONG, "--conversions-column"),
        ("variant,n,mean,iqr\ncontrol,9,1,1\n", LONG, "--sd-column or --variance-column"),
        ("variant,sent,clicks\ncontrol,9,1\n", LONG, "--users-column"),
        (RATES, (*LONG, "--conversions-column", "users"), "read as two of an arm's numbers"),
        (RATES, WIDE, "no column of users that starts or ends with '_c'"),
        ("n_c,n_t,x_c,x_t\n9,9,1,1\n", (*WIDE, "--conversions-column", "x_c"), "both arms share"),
        (RATES, ("--arms", "_c"), "as in _c,_t"),
        (RATES, (*LONG, *WIDE), "not both"),
        (RATES, (*WIDE, "--control", "a"), "--arm-column"),
        (RATES, ("--users-column", "users"), "give --arm-column or --arms"),
        (RATES, (*LONG, "--p-column", "users"), "does not go with --arm-column"),
        (RATES, (*LONG, "--always-valid"), "sequential"),
        (RATES, (*LONG, "--method", "saffron"), "takes no experiments"),
        ('{"id":"a","groups":{},"p_value":0.5}\n', WIDE, "it holds records"),
        (RATES, (), "--arm-column variant"),
        ("users_new,clicks_new,users_control,clicks_control\n9,1,9,1\n", (), "--arms _control,_new"),
    ],
)
def test_a_mistake_gets_its_cause(table, flags, cause):
    decisions, said = decide(table, *flags, status=2)
    assert (decisions, cause in said) == ([], True), said


def test_without_its_flag_a_table_with_p_values_is_read_as_before():
    (decision,), said = decide("n_c,n_t,clicks_c,clicks_t,p\n2000,2100,100,190,0.9\n")
    assert (decision["method"], decision["p_value"], "--arms _c,_t" in said) == ("lord", 0.9, True)
    decisions, said = decide(export("x,old,,,,,", "x,b,,0.1,0.02,0.01,0.2"), status=1)
    assert ([each["p_value"] for each in decisions], "--arm-column variation" in said) == ([0.02], True)


def test_a_column_of_experiments_is_suggested_but_not_taken():
    (decision,), said = decide("experiment,variant,n,clicks\nA,control,9,1\nA,b,9,1\n", *LONG)
    assert (decision["experiment"], "--experiment-column" in said) == (PIPE, True)


def test_state_needs_a_name_for_the_experiment(tmp_path):
    flags = [*LONG, "--state", tmp_path / "state.json"]
    assert "--experiment-column" in decide(RATES, *flags, status=2)[1]
    (path := tmp_path / "a.csv").write_text(RATES)
    assert [len(json_lines(run("decide", path, *flags).stdout)) for _ in range(2)] == [1, 0]


def export(*rows, first=""):
    names = "chanceToBeatControl,percentChange,percentChangePValue,percentChangeCILower,percentChangeCIUpper"
    return "".join([f"{first}metric,variation,{names},users\n", *(f"{row},500\n" for row in rows)])


@pytest.mark.parametrize(
    ("cells", "evidence"),
    [
        (",0.1,0.02,0.01,0.2", {"p_value": 0.02, "estimate": 0.1}),
        ("0.875,0.1,,-0.1,0.3", {"p_value": 0.25, "estimate": 0.1}),
        (",0.5,0,0.4,0.6", {"p_value": 0, "estimate": 0.5}),
        ("1,0.5,,0.4,Infinity", {"p_value": 0, "estimate": 0.5}),
        (",0.5,0,-0.4,0.6", {}),
        (",,0,,", {}),
        ("0,,,,", {}),
        ("0.5,,,,", {}),
        (",,1,,", {}),
        (",,,,", {}),
    ],
)
def test_an_export_gives_its_own_evidence(cells, evidence):
    assert essence(decide(export("x,old,,,,,", f"x,b,{cells}"), *EXPORT)[0]) == one_shot(**{"b/x": evidence})


def test_an_exports_baseline_need_not_be_first():
    table = export("x,control,0.5,,,,", "x,b,,,,,", "y,control,,0.1,0.02,0.01,0.2", "y,b,,,,,")
    expected = one_shot(**{"control/x": {}, "control/y": {"p_value": 0.02, "estimate": 0.1}})
    assert essence(decide(table, *EXPORT)[0]) == expected
    assert "another baseline" in decide(table, *EXPORT, "--control", "control", status=2)[1]


def test_a_chance_above_1_is_named():
    assert "line 3: chanceToBeatControl must be" in decide(export("x,a,,,,,", "x,b,97,,,,"), *EXPORT, status=1)[1]


@pytest.mark.parametrize("flags", [[], ["--layers", "Country"], ["--id-column", "Country,metric"]])
def test_a_breakdown_by_dimension_is_refused_by_name(flags):
    table = export(*(f"{to},x,{row}" for to in ("NZ", "PE") for row in ("a,,,,,", "b,0.9,,,,")), first="Country,")
    assert "the dimension 'Country'" in decide(table, *EXPORT, *flags, status=2)[1]


def test_exports_that_are_joined_can_be_the_looks_of_a_sequential_test():
    rows = ("0.1,x,a,,,,,", "0.1,x,b,,0.1,0.5,,", "0.2,x,a,,,,,", "0.2,x,b,,0.1,1e-5,,")
    (decision,), _ = decide(export(*rows, first="done,"), *EXPORT, "--progress-column", "done", "--always-valid")
    assert (decision["progress"], decision["p_value"]) == (0.2, 1e-5)


@pytest.mark.parametrize(("name", "flags"), EXAMPLES.items())
def test_the_examples_in_other_formats_and_in_compare(name, flags, tmp_path):
    path = ROOT / "examples" / name
    expected = essence(json_lines(run("decide", path, *flags).stdout))
    frame, copy = pd.read_csv(path), tmp_path / path.stem
    for ending, write in ((".parquet", frame.to_parquet), (".xlsx", frame.to_excel)):
        write(copy.with_suffix(ending))
        assert essence(json_lines(run("decide", copy.with_suffix(ending), *flags).stdout)) == expected
    rows = json_lines(run("compare", path, *flags, "--method", "portfolio").stdout)
    found = sum(each["discovery"] for each in expected)
    assert max(rows, key=lambda row: row["with_layers"])["discoveries"]["hypothesis"] == found > 0


def test_send_gives_the_decisions_of_decide(rig):
    rig.worker()
    expected = []
    for name, flags in EXAMPLES.items():
        arguments = (ROOT / "examples" / name, *flags, "--session", name)
        expected += json_lines(run("decide", *arguments).stdout)
        assert rig.cli("send", *arguments).returncode == 0
    rig.drained()
    sent = json_lines("\n".join(message.value().decode() for message in rig.read(rig.topics.decisions)))
    assert essence(sorted(sent, key=lambda each: (each["session"], each["seq"]))) == essence(expected)
