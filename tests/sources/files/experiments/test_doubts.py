"""Tables that could ship the wrong variant, beside the sound ones that they resemble."""

import pytest

from tests.sources.files.experiments.test_experiments import decide
from tests.support.cli import run

E = ("--experiment-column", "experiment")
LONG, WIDE = (*E, "--arm-column", "variant"), (*E, "--arms", "_c,_t")
IDS, DAYS = ("--id-column", "variant,metric"), ("--elapsed-column", "day", "--planned", "7")
GOAL = "metric,role,good|rev,goal,up"
ARMS = "experiment,metric,variant,users,conversions"
PAIRS = "experiment,metric,variant,users_c,conversions_c,users_t,conversions_t"
ESTIMATES = "experiment,metric,variant,estimate,std_error"


@pytest.fixture
def read(tmp_path):
    """A bar is a line break. Gives the decisions, and what was said."""

    def reading(table, *flags, roles=None, status=0):
        if roles:
            (tmp_path / "m.csv").write_text(roles.replace("|", "\n"))
            flags += ("--metrics", tmp_path / "m.csv")
        return decide(table.replace("|", "\n"), *flags, status=status)

    return reading


def rows(header, *cells):
    return "|".join([header, *(f"d,rev,{each}" for each in cells)])


def variants(decisions):
    return {each["id"].split("/")[0] for each in decisions}


@pytest.mark.parametrize("roles", [None, GOAL])
@pytest.mark.parametrize(
    ("header", "row", "is_an_arm"),
    [
        (PAIRS, "$multiple,8000,400,140,31", False),
        (PAIRS, "All,8000,400,16100,1000", False),
        (PAIRS, "Combined,16000,800,16100,1000", False),
        (PAIRS, "Total,8000,400,24100,1400", False),
        (PAIRS, "both,8000,400,8050,500", True),
        (ESTIMATES, "$multiple,0.5,0.01", False),
        (ESTIMATES, "All,0.5,0.01", False),
        (ESTIMATES, "both,0.5,0.01", True),
        (ARMS, '"control,b",140,31', False),
        (ARMS, "-1,140,31", False),
        (ARMS, "false,140,31", False),
        (ARMS, "multiple,140,31", False),
        (ARMS, "All variants,16100,1000", False),
        (ARMS, "both,96000,7200", True),
        (ARMS, "multiple,8020,500", True),
        (ARMS, "-1,8020,500", True),
    ],
)
def test_only_real_arms_are_tested_in_every_shape(read, header, row, is_an_arm, roles):
    others, flags = {
        PAIRS: (["b,8000,400,8000,490", "c,8000,400,8100,510"], WIDE),
        ESTIMATES: (["b,0.1,0.1", "c,0.2,0.1"], E),
        ARMS: (["control,8000,400", "b,8000,490", "c,8100,510"], LONG),
    }[header]
    decisions, said = read(rows(header, *others, row), *flags, *IDS * (not roles), roles=roles)
    assert variants(decisions) == {"b", "c", *[row.split(",")[0]] * is_an_arm}
    assert ("are left out" in said, "warning" in said) == (not is_an_arm, False)


def test_an_arm_called_all_that_is_far_from_the_sum_is_tested_with_a_warning(read):
    decisions, said = read(rows(ARMS, "control,2000,100", "b,2000,105", "all,16000,1200"), *LONG)
    assert (variants(decisions), "'all' is tested as an arm" in said) == ({"b", "all"}, True)


def test_a_lone_variant_called_all_is_no_total(read):
    assert variants(read(rows(ESTIMATES, "All,0.5,0.01"), *E, roles=GOAL)[0]) == {"All"}


NAMED = ("--estimate-column", "estimate (%)", "--std-error-column", "se (%)")
IN_PERCENT = "experiment,metric,variant,estimate (%),se (%)"
MEANS = rows("experiment,metric,variant,users,mean,sd", "control,10000,300,10", "b,10000,301,10")
RATES = rows(ARMS, "control,80000,4000", "b,80000,4000")


@pytest.mark.parametrize(
    ("table", "flags", "doubtful", "clear", "verdict"),
    [
        (rows(ESTIMATES, "b,10%,0.5%"), E, "2,", "2%,", "harm"),
        (rows(ESTIMATES, "b,10%,0.5%"), E, "0.5,", "0.02,", "harm"),
        (rows(IN_PERCENT, "b,1,0.2"), (*E, *NAMED), "2%,", "2,", "safe"),
        (rows(ESTIMATES, "b,1,0.2"), E, "2%,true", "6,true", "safe"),
        (MEANS, LONG, "2%,true", "6,true", "safe"),
        (RATES, LONG, "2,true", "2%,true", "safe"),
    ],
)
def test_a_margin_in_other_units_is_a_question(read, table, flags, doubtful, clear, verdict):
    roles = "metric,role,good,margin,absolute|rev,guardrail,down,"
    assert "is the margin" in read(table, *flags, roles=roles + doubtful, status=2)[1]
    assert read(table, *flags, roles=roles + clear)[0][-1]["verdict"] == verdict


def test_large_estimates_beside_a_percentage_are_warned_of(read):
    assert "over 100%" in read(rows(ESTIMATES, "b,3,0.5"), *E, roles="metric,role,good,margin|rev,guardrail,down,2%")[1]


@pytest.mark.parametrize(
    ("in_metrics", "in_table", "status", "is_named"),
    [
        ("easy-return", "easy-returns", 2, True),
        ("easy-retruns", "easy-returns", 2, True),
        ("Easy Returns", "easy-returns", 2, True),
        ("easy-returns-test", "easy-returns", 0, True),
        ("exp-12", "exp-13", 0, False),
        ("pricing-us", "pricing-uk", 0, False),
        ("one-click", "easy-returns", 0, False),
    ],
)
def test_an_experiment_that_the_metrics_misspell_is_caught(read, in_metrics, in_table, status, is_named):
    roles = f"metric,role,good,experiment|rev,goal,up,|rev,goal,down,{in_metrics}"
    said = read(f"{ESTIMATES}|{in_table},rev,b,0.4,0.01", *E, roles=roles, status=status)[1]
    assert (repr(in_metrics) in said) == is_named


def test_an_experiment_of_an_earlier_night_is_no_misspelling(read, tmp_path):
    roles, flags = "metric,role,good,experiment|rev,goal,up,|rev,goal,down,banner", (*E, "--state", tmp_path / "state")
    nights = [read(f"{ESTIMATES}|{name},rev,b,0.4,0.01", *flags, roles=roles) for name in ("banner", "banners")]
    assert [decisions[-1]["verdict"] == "ship" for decisions, _ in nights] == [False, True]


def test_a_plan_that_stops_with_no_progress_is_warned_of(read):
    table = rows(f"{ARMS},over,done", "control,8000,400,true,0.6", "b,8000,500,true,0.6")
    flags = (*LONG, "--stopped-column", "over")
    assert "stopped with evidence but no progress" in read(table, *flags, roles=GOAL)[1]
    assert "warning" not in read(table, *flags, "--progress-column", "done", roles=GOAL)[1]


@pytest.mark.parametrize("t", [-5, 5])
def test_the_first_side_holds_for_a_t(read, tmp_path, t):
    header, flags = "experiment,id,done,t,df,alternative", (*E, "--progress-column", "done")
    (at_once,), _ = read(f"{header}|a,x,0,,,greater|a,x,1,{t},100,", *flags)
    flags += ("--state", tmp_path / "state")
    read(f"{header}|a,x,0.1,0.1,100,", *flags, "--alternative", "greater")
    (later,), _ = read(f"{header}|a,x,1,{t},100,", *flags)
    assert [(each["discovery"], each["raw_p_value"] < 0.5) for each in (at_once, later)] == [(t > 0, t > 0)] * 2


def days(users, conversions):
    each_day = enumerate(zip(users, conversions, strict=True), 1)
    return rows(f"{ARMS},day", *(f"{arm},{n},{won},{day}" for day, (n, won) in each_day for arm in ("control", "b")))


@pytest.mark.parametrize(
    ("table", "are_days"),
    [
        (days([1000] * 7, [50] * 7), True),
        (days([1000, 1100, 900, 950, 1200, 800, 700], [50, 60, 40, 45, 70, 41, 30]), True),
        (days(range(10_000, 17_000, 1000), range(500, 850, 50)), False),
        (days([9000] * 7, range(100, 800, 100)), False),
    ],
    ids=["steady days", "uneven days", "slow totals", "one cohort"],
)
def test_days_and_running_totals_are_warned_of_only_when_read_as_each_other(read, table, are_days):
    as_totals, as_days = (read(table, *LONG, *DAYS, *daily)[1] for daily in ((), ("--daily",)))
    assert ("give --daily" in as_totals, "leave out --daily" in as_days) == (are_days, not are_days)


@pytest.mark.parametrize("name", ["ctrl", "Control group", "Control (A)", "A (control)", "control_a", "Original"])
def test_a_control_by_another_name_may_not_have_an_estimate(read, name):
    late = rows(ESTIMATES, *["b,0.051,0.002"] * 120, f"{name},0.050,0.002")
    assert "its arm's own value" in read(late, *E, roles=GOAL, status=2)[1]
    assert "its arm's own value" in read(rows(ESTIMATES, f"{name},0.05,0.002"), *E, *IDS, status=2)[1]
    assert variants(read(rows(ESTIMATES, f"{name},0,0", "b,0.1,0.1"), *E, roles=GOAL)[0]) == {"b"}


@pytest.mark.parametrize("name", ["b - control", "b vs control", "parental-control", "control_2"])
def test_a_variant_that_only_mentions_a_control_is_tested(read, name):
    assert variants(read(rows(ESTIMATES, f"{name},0.1,0.1"), *E, roles=GOAL)[0]) == {name}


@pytest.mark.parametrize(
    ("name", "status"),
    [*((name, 2) for name in ("std_err_mean", "StdErrMean", "revenueSE", "error")), ("revenueSD", 0), ("error_sd", 0)],
)
def test_a_standard_error_is_no_deviation(read, name, status):
    said = read(MEANS.replace("sd", name), *LONG, "--sd-column", name, status=status)[1]
    assert ("is named as a standard error" in said) == bool(status)


@pytest.mark.parametrize(
    ("name", "status"),
    [
        *((name, 2) for name in ("impression_count", "ad_impressions", "session_count", "emails_sent", "shown")),
        *((name, 2) for name in ("unique_purchasers", "buyers")),
        *((name, 0) for name in ("reviews", "revenue")),
    ],
)
def test_conversions_that_may_be_events_are_a_question(read, name, status):
    table = rows(f"{ARMS},{name}", "control,9000,900,600", "b,9000,990,610")
    assert ("--conversions-column" in read(table, *LONG, status=status)[1]) == bool(status)
    read(table, *LONG, "--conversions-column", "conversions")


@pytest.mark.parametrize("cell", ["#N/A", "NaN"])
@pytest.mark.parametrize(
    ("table", "flags", "mended"),
    [
        (rows(ARMS, "control,8000,400", "b,8000,{}"), LONG, 600),
        (rows(PAIRS, "b,8000,{},8000,600"), (*WIDE, *IDS), 400),
        ("experiment,id,p|d,b,{}", E, 0.0001),
    ],
    ids=["long", "wide", "p-values"],
)
def test_a_failed_cell_ends_no_experiment(read, tmp_path, table, flags, mended, cell):
    assert "lacks its figure" in read(table.format(cell), *flags)[1]
    flags += ("--state", tmp_path / "state")
    assert "is held back" in read(table.format(cell), *flags, status=1)[1]
    assert read(table.format(mended), *flags)[0][0]["discovery"]


@pytest.mark.parametrize(("row", "is_warned_of"), [("b,8000,", True), ("b,,", False), ("b,0,NaN", False)])
def test_an_arm_that_ends_with_users_and_no_figure_is_warned_of(read, tmp_path, row, is_warned_of):
    said = read(rows(ARMS, "control,8000,400", row), *LONG, "--state", tmp_path / "state")[1]
    assert ("lacks its figure" in said) == is_warned_of


def test_the_looks_of_an_ended_experiment_are_not_sorted_experiments(read, tmp_path):
    table = "experiment,id,day,p|" + "|".join(f"a,x,{day},{0.9**day}" for day in range(1, 15))
    flags = (*E, "--elapsed-column", "day", "--planned", "14", "--state", tmp_path / "state")
    assert ["warning" in read(table, *flags)[1] for _ in range(2)] == [False, False]


MIXED = "experiment,week,metric,variant,n_users,n_converted,avg,stddev|d,3,rev,control,8000,400,,|d,3,rev,b,8000,600,,"
MIXED += "|d,3,wait,control,8000,,300,10|d,3,wait,b,8000,,330,10"
GUARDED = GOAL + "|wait,guardrail,down"


def states(decisions):
    return decisions[-1]["verdict"], [round(check["estimate"], 2) for check in decisions[-1]["checks"]]


@pytest.mark.parametrize("flags", [(), ("--conversions-column", "n_converted"), ("--mean-column", "avg")])
def test_a_flag_for_one_kind_of_metric_keeps_the_other(read, flags):
    assert states(read(MIXED, *LONG, *flags, roles=GUARDED)[0]) == ("harm", [0.5, 0.1])


def test_the_kind_that_a_flag_names_wins_in_a_row_with_both(read):
    table = MIXED.replace("00,,|", "00,7,1|")
    assert states(read(table, *LONG, "--conversions-column", "n_converted", roles=GUARDED)[0]) == ("harm", [0.5, 0.1])


def test_a_goal_whose_figures_are_not_read_stops_the_run(read, tmp_path):
    table, flags = MIXED.replace("n_converted", "won"), (*LONG, "--state", tmp_path / "state")
    assert "have numbers in 'won', which is not read" in read(table, *flags, roles=GUARDED, status=2)[1]
    assert states(read(table, *flags, "--conversions-column", "won", roles=GUARDED)[0]) == ("harm", [0.5, 0.1])


def test_a_guardrail_that_has_no_figures_yet_stops_nothing(read):
    table = MIXED.replace("300,10", ",").replace("330,10", ",")
    assert "not tested: 'week'" in read(table, *LONG, roles=GUARDED)[1]


@pytest.mark.parametrize("name", ["moe", "ci95"])
def test_an_interval_is_no_deviation(read, name):
    assert "An interval" in read(MEANS.replace("sd", name), *LONG, "--sd-column", name, status=2)[1]


@pytest.mark.parametrize(
    ("column", "status", "words"), [("odds_ratio", 2, "looks like a ratio"), ("estimate", 0, "warning: every")]
)
def test_estimates_that_are_ratios(tmp_path, column, status, words):
    (metrics := tmp_path / "roles.csv").write_text("metric,role,good\nrev,goal,up\n")
    table = f"test,metric,{column},se\n" + "".join(f"e{n},rev,{0.98 + n / 100},0.03\n" for n in range(4))
    flags = "--metrics", metrics, "--experiment-column", "test", "--estimate-column", column
    assert words in run("decide", "-", *flags, input=table, status=status).stderr
