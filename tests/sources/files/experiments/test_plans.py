"""Tables that `--metrics` makes plans and looks, and files of those records."""

import json
from collections import Counter
from itertools import pairwise

import pandas as pd
import pytest

from layerfdr.cli.commands.send import CheckedFile, send
from layerfdr.stats.two_sample import Mean, change
from tests.sources.files.experiments.test_experiments import essence
from tests.support import ROOT, json_lines
from tests.support.cli import run

EXAMPLE, METRICS = ROOT / "examples/launches.csv", ROOT / "examples/metrics.csv"
DAILY = ("--metrics", METRICS, "--experiment-column", "experiment", "--elapsed-column", "day", "--planned", "7")
DAILY += ("--date-column", "date", "--split", "equal", "--layers", "team,metric")
LONG, WIDE = ("--arm-column", "variant"), ("--arms", "_c,_t")
LOOKS = ("--experiment-column", "test", "--progress-column", "done")
ROLES = "metric,role,good,margin\nbuy,goal,up,\nwait,guardrail,down,2%\nback,secondary,,\n"
ESTIMATES = "test,done,variant,metric,estimate,se\n"


def won(test, done):
    return f"{test},{done},b,buy,0.1,0.01\n{test},{done},b,wait,0,0.001\n"


def verdicts(decisions):
    return {(each["experiment"], each["id"]): each["verdict"] for each in decisions if "verdict" in each}


@pytest.fixture
def files(tmp_path):
    def write(table, roles=ROLES):
        (tmp_path / "t.csv").write_text(table)
        (tmp_path / "m.csv").write_text(roles)
        return str(tmp_path / "t.csv"), "--metrics", str(tmp_path / "m.csv")

    return write


def records(*arguments, **options):
    """The plans and looks that `send` would send."""
    flags = send.make_context("send", list(map(str, arguments))).params
    steps = CheckedFile(flags.pop("file"), flags, is_kept=True, **options).steps
    sent = [json.loads(step.value) for step in steps]
    return [each for each in sent if each["type"] != "open"]


@pytest.fixture(scope="module")
def decided():
    return json_lines(run("decide", EXAMPLE, *DAILY, *LONG).stdout)


def test_the_example_ends_in_a_mix_of_verdicts(decided):
    assert Counter(verdicts(decided).values()) == {"ship": 3, "no_win": 2, "harm": 1, "invalid": 1}
    (harm,) = (each for each in decided if each.get("verdict") == "harm")
    assert (harm["experiment"], harm["date"], harm["groups"]) == ("video-banner", "2027-01-13", {"team": "growth"})


def test_a_wide_table_gives_what_the_long_one_does(decided, tmp_path):
    long = pd.read_csv(EXAMPLE, dtype=str)
    controls = long[long.variant == "control"].drop(columns="variant")
    keys = ["date", "experiment", "team", "day", "metric"]
    wide = long[long.variant != "control"].merge(controls, on=keys, suffixes=("_t", "_c"))
    wide.to_csv(tmp_path / "wide.csv", index=False)
    assert essence(json_lines(run("decide", tmp_path / "wide.csv", *DAILY, *WIDE).stdout)) == essence(decided)


@pytest.mark.parametrize("whole", [True, False])
def test_a_nightly_job_gets_the_same_from_the_whole_table_or_from_new_rows(decided, tmp_path, whole):
    table, found = pd.read_csv(EXAMPLE, dtype=str), []
    nights = ["", *sorted(set(table.date))[::-3][::-1]]
    for last, night in pairwise(nights):
        rows = table[(table.date <= night) & (whole | (table.date > last))].to_csv(index=False)
        found += json_lines(run("decide", "-", *DAILY, *LONG, "--state", tmp_path / "state", input=rows).stdout)
    assert essence(found) == essence(decided)


def test_a_file_of_the_records_gives_what_their_table_does_in_one_run_or_two(decided, tmp_path):
    lines = [json.dumps(each) + "\n" for each in records(EXAMPLE, *DAILY, *LONG)]
    flags = ["--layers", "team,metric", "--state", tmp_path / "state", "--order-by", "date"]
    runs = [run("decide", "-", *flags, input="".join(part)) for part in (lines[:9], lines[9:])]
    assert essence(json_lines(runs[0].stdout + runs[1].stdout)) == essence(decided)
    assert "warning" not in runs[0].stderr + runs[1].stderr
    retract = {"type": "retract", "experiment": "one-click", "reason": "joined twice"}
    again = run("decide", "-", "--state", tmp_path / "state", input=json.dumps(retract))
    assert verdicts(json_lines(again.stdout)) == {("one-click", "b"): "retracted"}


def test_shuffled_records_keep_each_plan_before_its_looks(decided):
    lines = "".join(json.dumps(each) + "\n" for each in records(EXAMPLE, *DAILY, *LONG))
    shuffled = json_lines(run("decide", "-", "--shuffle", "--alpha", "0.1", input=lines).stdout)
    assert list(verdicts(shuffled)) != list(verdicts(decided))
    assert (verdicts(shuffled).keys(), shuffled[0]["alpha"]) == (verdicts(decided).keys(), 0.1)


def test_a_plan_has_the_named_metrics_every_guardrail_and_the_others_of_its_first_look(files, capsys):
    roles = """metric,role,good,margin,experiment,weight
        buy,goal,up,,,
        wait,guardrail,down,2%,,
        back,secondary,,,,
        stay,secondary,,,,
        back,goal,down,,B,3
        buy,none,,,B,
        rare,secondary,,,B,
    """
    table = ESTIMATES + "A,0.5,b,back,1,1\nA,0.5,c,buy,1,1\nA,0.5,b,other,?,1\nA,0.6,d,stay,1,1\n"
    table += "B,0.5,b,buy,1,1\nB,0.5,b,back,1,1\nB,0.5,control,back,,\n"
    sent = records(*files(table, roles), *LOOKS, "--earliest", "0", "--harm-alpha", "0.1", "--margin-alpha", "0.2")
    first, second = (each for each in sent if each["type"] == "plan")
    assert (first["variants"], [each["name"] for each in first["metrics"]]) == (["b", "c"], ["buy", "wait", "back"])
    assert (first["earliest"], first["harm_alpha"], first["margin_alpha"]) == (0, 0.1, 0.2)
    assert second["metrics"] == [
        {"name": "wait", "role": "guardrail", "good": "down", "margin": 0.02},
        {"name": "back", "role": "goal", "good": "down", "weight": 3},
        {"name": "rare", "role": "secondary"},
    ]
    assert sent[-1]["results"] == [{"variant": "b", "metric": "back", "estimate": 1, "std_error": 1}]
    said = capsys.readouterr().err
    assert "gives them no role: 'other'" in said
    assert "1 of the results were not tested, since their experiment's plan" in said


def test_estimates_from_arms_are_relative_unless_the_metric_is_absolute(files):
    roles = "metric;role;good;margin;absolute\nbuy;goal;up;;\nwait;guardrail;down;2,5 %;\nms;guardrail;down;20;yes\n"
    table = "metric,n_c,n_t,mean_c,mean_t,sd_c,sd_t,share_c,share_t\n"
    table += "".join(
        f"{name},{n},{n // 9},50,53,8,9,90%,10%\n" for name, n in (("buy", 900), ("wait", 1800), ("ms", 900))
    )
    plan, look = records(*files(table, roles), *WIDE, "--split-column", "share")
    small, large = (Mean(900, 50, 64), Mean(100, 53, 81)), (Mean(1800, 50, 64), Mean(200, 53, 81))
    assert [(each["estimate"], each["std_error"]) for each in look["results"]] == [
        change(*small, relative=True),
        change(*large, relative=True, margin=0.025),
        change(*small, relative=False),
    ]
    assert (plan["split"], look["users"]) == ({"treatment": 0.1, "control": 0.9}, {"treatment": 200, "control": 1800})


def test_degrees_of_freedom_widen_an_estimates_error(files):
    _, look = records(*files("metric,estimate,se,df,p\nbuy,4.604,1,4,0.01\nwait,0,1,,1\n"))
    assert 4.604 / look["results"][0]["std_error"] == pytest.approx(2.576, abs=0.001)


def test_a_layer_goes_to_the_plan_or_to_its_metrics(files):
    table = "team,kind,metric,estimate,se\npay,money,buy,1,1\npay,speed,wait,1,1\n"
    plan, _ = records(*files(table), "--layers", "team,kind,metric")
    assert plan["groups"] == {"team": "pay"}
    assert [each["groups"] for each in plan["metrics"]] == [{"kind": "money"}, {"kind": "speed"}]


def test_a_new_session_gets_a_plans_defaults(files, tmp_path):
    for flags in ((), ("--alpha", "0.1")):
        state = "--state", tmp_path / f"state{len(flags)}"
        result = run("decide", *files(ESTIMATES + won("A", 1)), *LOOKS, *flags, *state)
        assert list(json_lines(result.stdout)[0]["layers"]) == ["hypothesis", "metric", "ship"]
        assert json_lines(run("status", *state).stdout)[0]["settings"]["lambda"] == 0.2


def test_rows_at_progress_0_only_plan_and_a_stop_ends(files):
    table = "test,done,metric,estimate,se,over\nA,0,buy,,,\nB,0,buy,,,yes\nA,0.3,buy,1,1,yes\n"
    result = run("decide", *files(table), *LOOKS, "--stopped-column", "over")
    assert verdicts(json_lines(result.stdout)) == {("A", "treatment"): "stopped", ("B", "treatment"): "stopped"}


@pytest.mark.parametrize(
    ("table", "roles", "cause"),
    [
        (won("A", 1), ROLES.replace("2%", "5%"), "running under another plan"),
        (won("A", 1) + "A,1,b,buy,0,0.01\n", ROLES, "twice at one progress"),
        (won("A", 1).replace("0.1,", "#REF!,"), ROLES, "is held back"),
        (won("A", 1).replace("0.1,", ","), ROLES, "lacks evidence for 'b/buy'"),
    ],
)
def test_a_slip_ends_no_experiment_and_the_mended_files_are_taken(files, tmp_path, table, roles, cause):
    flags = (*LOOKS, "--state", tmp_path / "state")
    run("decide", *files(ESTIMATES + won("A", 0.1)), *flags)
    slip = run("decide", *files(ESTIMATES + table, roles), *flags, status=1)
    assert (slip.stdout, cause in slip.stderr) == ("", True)
    mended = run("decide", *files(ESTIMATES + won("A", 1)), *flags)
    assert verdicts(json_lines(mended.stdout)) == {("A", "b"): "ship"}


def test_new_rows_with_no_goal_are_a_look_at_the_plan_that_stands(files, tmp_path):
    flags = (*LOOKS, "--state", tmp_path / "state")
    run("decide", *files(ESTIMATES + "A,0.5,b,buy,0,1\nA,0.5,b,back,9,1\n", roles := ROLES.replace("2%", "")), *flags)
    (decision,) = json_lines(run("decide", *files(ESTIMATES + "A,0.6,b,back,9,1\n", roles), *flags).stdout)
    assert (decision["id"], decision["discovery"]) == ("b/back", True)


def test_a_sender_that_may_not_read_sends_a_look_whose_plan_it_cannot_see(tmp_path):
    look = {"type": "look", "experiment": "A", "progress": 0.5, "results": []}
    (path := tmp_path / "looks.jsonl").write_text(f"{json.dumps(look)}\n{json.dumps(look | {'progress': 9})}\n")
    assert records(path) == []
    assert records(path, fetch=lambda engine, name: False) == [look]


@pytest.mark.parametrize(
    ("table", "flags", "cause"),
    [
        ("metric,p\nbuy,0.01\n", (), "needs each result's estimate and its standard error"),
        ("metric,variant,users,conversions\nbuy,a,9,1\n", (), "--arm-column variant"),
        ("kpi,estimate,se\nbuy,1,1\n", (), "--metric-column"),
        ("metric,variant_id,estimate,se\nbuy,1,1,1\n", (), "--variant-column"),
        ("metric,estimate,se\nbuys,1,1\n", (), "none of its metrics, which are 'buys'; did you mean 'buy'?"),
        ("metric,estimate,se\nbuy,1,1\nWait,1,1\n", (), "has the metric 'Wait', and --metrics has 'wait'"),
        ("metric,estimate,se\nbuy,1,1\n", ("--split", "equal"), "a table of estimates does not have"),
        ("metric,estimate,se,on\nbuy,1,1,01/02/2027\n", ("--date-column", "on"), "--date-order"),
        ("metric,estimate,se\nbuy,1,1\n", ("--method", "lond"), "takes no plans"),
        ("metric,estimate,se\nbuy,1,1\n", ("--id-column", "metric"), "--id-column does not go with --metrics"),
        ("metric,estimate,se\nbuy,1,1\n", ("--always-valid",), "--always-valid does not go with --metrics"),
        ('{"type": "look", "experiment": "A", "results": []}', (), "it holds records"),
        ((ROOT / "examples/growthbook.csv").read_text(), ("--arm-column", "variation"), "a platform's export"),
    ],
    ids=range(13),
)
def test_what_cannot_be_read_as_plans_is_named(files, table, flags, cause):
    assert cause in run("decide", *files(table), *flags, status=2).stderr


def test_a_goal_that_may_have_another_name_in_the_table_is_warned_of(files):
    table = ESTIMATES + won("A", 1)
    assert "no row has the goal 'buy'" in run("decide", *files(table.replace("buy", "sale")), *LOOKS).stderr
    loosely = ROLES.replace("up", "Up.")
    assert "warning" not in run("decide", *files(table + "A,1,b,sale,1,1", loosely), *LOOKS).stderr


def test_a_flag_for_plans_needs_metrics():
    assert "--earliest applies to verdicts" in run("decide", EXAMPLE, "--earliest", "0", status=2).stderr


def test_compare_refuses_plans(files):
    plan = json.dumps(records(*files(ESTIMATES + won("A", 1)), *LOOKS)[0])
    for arguments in (files(ESTIMATES + won("A", 1)), ["-"]):
        assert "only portfolio gives verdicts" in run("compare", *arguments, input=plan, status=2).stderr
