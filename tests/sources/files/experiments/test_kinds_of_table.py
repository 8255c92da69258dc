"""More tables of the kinds in `misread/`, each read both as experiments and, with `--metrics`, as plans."""

import numpy as np
import pytest
from click.testing import CliRunner

from layerfdr.cli import layerfdr
from layerfdr.stats.two_sample import Adjusted, Mean, Rate, Ratio, change, difference
from tests.sources.files.experiments.test_experiments import decide
from tests.sources.files.experiments.test_plans import LONG, WIDE, records
from tests.stats.test_two_sample import paired
from tests.support import json_lines
from tests.support.cli import run

RATES = Rate(2000, 100), Rate(2050, 164)
MEANS = Mean(100, 1.5, 4), Mean(100, -1234.5, 9)
PLAIN = "variant,users,conversions\ncontrol,2000,100\nb,2050,164\n"
DAYS = ("--elapsed-column", "day", "--planned", "3")


@pytest.fixture(params=["experiments", "plans"])
def read(request, tmp_path, capsys):
    """Runs a table whose one metric is `m`. Given `arms`, it checks that those are all that its last look compares."""
    (roles := tmp_path / "roles.csv").write_text("metric,role,good\nm,goal,up\n")
    planning = request.param == "plans"

    def reading(table, *flags, arms=None, status=0):
        header, *rows = table.strip().splitlines()
        (path := tmp_path / "t.csv").write_text("\n".join([f"metric,{header}", *(f"m,{row}" for row in rows)]))
        flags = (*flags, "--metrics", roles) if planning else flags
        if planning and arms:
            (result,) = records(path, *flags)[-1]["results"]
            assert (result["estimate"], result["std_error"]) == pytest.approx(change(*arms, relative=True), rel=1e-9)
            return capsys.readouterr().err
        if not arms:
            return run("decide", path, *flags, status=status).stderr
        (decision,), said = decide(path.read_text(), *flags, *["--id-column", "metric"] * (WIDE[0] in flags))
        assert decision["raw_p_value"] == pytest.approx(difference(*arms).p_value, rel=1e-7)
        return said

    return reading


@pytest.mark.parametrize(
    ("columns", "control", "treatment"),
    [
        ("Unique Users,Converters", "2000,100", "2050,164"),
        ("num_users,users_converted,conversions", "2000,100,300", "2050,164,900"),
        ("visitors,clicks,Unique Clicks,impressions", "2000,300,100,9000", "2050,900,164,9000"),
        ("users,CVR", "2000,0.0500", "2050,0.0800"),
        ("users,Conversion Rate (%)", "2000,5.00", "2050,8.00"),
        ("users,conversions,conversion_rate", "2000,100,5%", "2050,164,8%"),
        ("users,conversions,mean,se", "2000,100,0.05,0.005", "2050,164,0.08,0.006"),
    ],
)
def test_conversions(read, columns, control, treatment):
    assert "warning" not in read(f"variant,{columns}\ncontrol,{control}\nb,{treatment}", *LONG, arms=RATES)


@pytest.mark.parametrize(
    ("columns", "control", "treatment", "flags"),
    [
        ("mean,SEM", "1.5,0.2", "-1234.5,0.3", ()),
        ("mean,err", "1.5,0.2", "-1234.5,0.3", ("--std-error-column", "err")),
        ("main_sum,main_sum_squares", "150,621", "-123450,152399916", ()),
        ("mean,sd,denominator", "1.5,2,70", "-1234.5,3,70", ()),
        ("mean,sum_sq", "1.5,621", "-1234.5,152399916", ()),
        ("gmv,gmv2", "150,621", "-123450,152399916", ("--sum-column", "gmv", "--sum-squares-column", "gmv2")),
        ("mean,sd", "€1.50,€2", '"(€1,234.50)",€3', ()),
        ("mean,sd", '"1,50 €",2 €', '"1.234,50- €",3 €', ()),
        ("mean,sd", "USD 1.5,R$ 2", "-$1234.5,3 zł", ()),
        ("mean,sd", "£1.5,2", "1234.5−,3", ()),
    ],
)
def test_means(read, columns, control, treatment, flags):
    read(f"variant,n,{columns}\ncontrol,100,{control}\nb,100,{treatment}", *LONG, *flags, arms=MEANS)


def sums(first, second):
    return [first.sum(), first @ first, second.sum(), second @ second, first @ second]


USERS = np.random.default_rng(1).poisson([[[2], [5]], [[2.4], [5]]], (2, 2, 200))


@pytest.mark.parametrize(
    ("kind", "columns", "flags"),
    [
        (Ratio, "main_sum,main_sum_squares,denominator_sum,denominator_sum_squares,main_denominator_sum_product", ()),
        (Ratio, "sum_num,sum_num_sq,sum_den,sum_den_sq,sum_num_den", ()),
        (Adjusted, "main_sum,main_sum_squares,covariate_sum,covariate_sum_squares,main_covariate_sum_product", ()),
        (Adjusted, "sum,sum_squares,pre_sum,pre_sum_squares,sum_products", ()),
        (Ratio, "y,yy,x,xx,xy", ("sum", "sum-squares", "denominator", "denominator-squares", "denominator-products")),
        (Adjusted, "y,yy,x,xx,xy", ("sum", "sum-squares", "covariate", "covariate-squares", "covariate-products")),
    ],
)
def test_ratios_and_cuped_in_both_shapes(read, kind, columns, flags):
    names, arms = ["users", *columns.split(",")], [paired(kind, *arm) for arm in USERS]
    flags = [word for flag, name in zip(flags, names[1:], strict=False) for word in (f"--{flag}-column", name)]
    control, treatment = (",".join(map(str, [200, *sums(*arm)])) for arm in USERS)
    read(f"variant,users,{columns}\ncontrol,{control}\nb,{treatment}", *LONG, *flags, arms=arms)
    header = ",".join(name + affix for affix in ("_c", "_t") for name in names)
    read(f"{header}\n{control},{treatment}", *WIDE, *flags, arms=arms)


def test_a_ratio_is_read_from_its_sums_though_its_own_value_stands_beside_them(read):
    header = "variant,mean,sd,users,sum,sum_squares,denominator_sum,denominator_sum_squares,sum_products"
    control, treatment = (",".join(map(str, sums(*arm))) for arm in USERS)
    table = f"{header}\ncontrol,0.4,0.1,200,{control}\nb,0.5,0.1,200,{treatment}"
    read(table, *LONG, arms=[paired(Ratio, *arm) for arm in USERS])


def test_one_table_mixes_all_four_kinds_through_empty_cells():
    table = "metric,variant,users,conversions,sum,sum_squares,denominator_sum,denominator_sum_squares,"
    table += "covariate_sum,covariate_sum_squares,sum_products\n"
    for name, rate, arm in zip(("control", "b"), RATES, USERS, strict=True):
        y, yy, x, xx, xy = sums(*arm)
        table += f"rate,{name},{rate.users},{rate.conversions},,,,,,,\nmean,{name},200,,{y},{yy},,,,,\n"
        table += f"ratio,{name},200,,{y},{yy},{x},{xx},,,{xy}\ncuped,{name},200,,{y},{yy},,,{x},{xx},{xy}\n"
    ratios, adjusted = ([paired(kind, *arm) for arm in USERS] for kind in (Ratio, Adjusted))
    expected = [difference(*arms).p_value for arms in (RATES, [Mean(*arm[:3]) for arm in ratios], ratios, adjusted)]
    assert [each["p_value"] for each in decide(table, *LONG)[0]] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "row",
    [
        *(f"{name},140,31" for name in ("__multiple__", "(not set)", "NULL", "None", "unassigned", "(other)")),
        "Overall,4190,295",
        "All variants,4000,260",
        "Insgesamt,4050,264",
    ],
)
def test_a_row_that_is_no_arm_is_left_out_by_name(read, row):
    assert f"{row.split(',')[0]!r} are left out" in read(PLAIN + row, *LONG, arms=RATES)


@pytest.mark.parametrize(
    ("row", "flags"), [("both,2020,170", ()), ("c,4050,270", ()), ("NULL,2020,170", ("--keep-totals",))]
)
def test_an_arm_that_only_resembles_those_is_tested(row, flags):
    assert len(decide(PLAIN + row, *LONG, *flags)[0]) == 2


def test_a_control_may_be_called_none_and_a_doubtful_arm_is_warned_of(read):
    read(PLAIN.replace("control", "None"), *LONG, "--control", "A", "--control", "none", arms=RATES)
    assert "'holdout' is tested as an arm" in read(PLAIN + "holdout,200,9", *LONG)


@pytest.mark.parametrize(
    "days",
    [
        ("2027-02-27", "2027-03-01"),
        ("2027-02-27T02:00:09Z", "2027-03-01T01:58:00Z"),
        ("27/02/2027", "1 Mar 2027"),
        ("20270227", "20270301"),
    ],
)
def test_dates_count_from_the_first_wherever_it_stands(read, days):
    table = "day,variant,users,conversions\n{1},control,2000,100\n{1},b,2050,164\n{0},control,700,30\n{0},b,700,31"
    assert "holds dates" in read(table.format(*days), *LONG, *DAYS, arms=RATES)


def test_a_start_column_lets_a_night_hold_only_its_own_date(tmp_path):
    flags = [*LONG, *DAYS, "--experiment-column", "test", "--state", tmp_path / "state"]
    night = "test,from,day,variant,users,conversions\nA,2027-03-01,{0},control,900,90\nA,2027-03-01,{0},b,900,91"
    assert decide(night.format("2027-03-02"), *flags, "--start-column", "from")[0] == []
    assert "has only one date here" in decide(night.format("2027-03-03"), *flags)[1]
    assert [each["progress"] for each in decide(night.format("2027-03-03"), *flags, "--start-column", "from")[0]] == [1]


def test_of_several_times_on_one_day_the_latest_is_read(read):
    rows = "2027-03-01 18:00,control,2000,100\n2027-03-01 18:00,b,2050,164\n2027-03-01 06:00,control,9,1\n"
    flags = [*LONG, "--elapsed-column", "day", "--planned", "1"]
    assert "only the latest" in read("day,variant,users,conversions\n" + rows, *flags, arms=RATES)


DAILY = "day,variant,users,conversions\n3,control,500,20\n1,control,800,50\n1,b,1000,100\n2,b,1050,64\n2,control,700,30"


def test_daily_rows_are_summed_though_an_arm_lacks_a_day_or_has_one_twice(read):
    read(DAILY + "\n1,b,1000,100", *LONG, *DAYS, "--daily", arms=RATES)


def test_daily_sums_of_a_ratio_in_a_wide_table(read):
    names = ("users", "sum", "sum_squares", "denominator_sum", "denominator_sum_squares", "sum_products")
    table = "day," + ",".join(name + affix for affix in ("_c", "_t") for name in names)
    for day, part in enumerate(np.split(USERS, [120, 199], axis=2), 1):
        table += f"\n2027-03-0{day}," + ",".join(str(cell) for arm in part for cell in (arm.shape[1], *sums(*arm)))
    read(table, *WIDE, *DAYS, "--daily", arms=[paired(Ratio, *arm) for arm in USERS])


def test_a_bad_day_leaves_all_later_totals_without_evidence():
    (decision,), said = decide(DAILY.replace("1000,100", "1000,#REF!"), *LONG, *DAYS, "--daily", status=1)
    assert (decision["p_value"], "line 4" in said) == (1, True)


def test_daily_needs_all_the_days_in_every_run(tmp_path):
    flags = [*LONG, *DAYS, "--daily", "--experiment-column", "test", "--state", tmp_path / "state"]
    night = "test,day,variant,users,conversions\nA,{0},control,900,90\nA,{0},b,900,91"
    assert ["warning" in decide(night.format(1), *flags)[1] for _ in range(2)] == [False, False]
    assert "needs all of its days" in decide(night.format(2), *flags, status=2)[1]


GROWING = "day,variant,users,conversions\n" + "".join(
    f"{day},{arm},{700 * day},{30 * day}\n" for day in (1, 2, 3) for arm in ("control", "b")
)


@pytest.mark.parametrize(
    ("table", "flags", "warning"),
    [
        ("variant,users,conversions\ncontrol,20000,900\nb,19000,900", LONG, "than an equal split allows"),
        ("variant,users,conversions\ncontrol,40000,900\nb,20000,900\nc,19000,900", LONG, "'c' has 19,000"),
        ("users_c,users_t,clicks_c,clicks_t\n20000,19000,900,900", WIDE, "sample ratio mismatch"),
        ("variant,Traffic Split,n,clicks\ncontrol,90%,8000,90\nb,10%,2000,20", LONG, "the planned shares allow"),
        (GROWING.replace("2100", "1300"), (*LONG, *DAYS), "fewer users than an earlier look"),
        (GROWING.replace(",90", ",40"), (*LONG, *DAYS), "fewer conversions than an earlier look"),
        ("variant,n,mean,se\ncontrol,900,4.0,0.2%\nb,900,4.1,0.2%", LONG, "only one is a percentage"),
        (GROWING, (*LONG, *DAYS, "--daily"), "as running totals do"),
        ("variant,users,rate\ncontrol,900000,4%\nb,900000,5%", LONG, "few digits"),
        ("variant,users,clicks,views\ncontrol,90,9,900\nb,90,9,900", (*LONG, "--users-column", "views"), "as a ratio"),
        (
            "day,days,variant,n,clicks\n1,7,control,90,9\n1,7,b,90,9\n2,9,control,99,9\n2,9,b,99,9",
            (*LONG, "--elapsed-column", "day", "--planned", "days"),
            "the planned length changes from 7 to 9",
        ),
    ],
)
def test_a_sign_of_wrong_data_is_warned_of(read, table, flags, warning):
    assert warning in read(table, *flags).partition("warning")[2]


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        (GROWING, DAYS),
        ("split,users,conversions\n1,20000,900\n2,20000,900", ("--arm-column", "split", "--control", "1")),
        ("variant,users,conversions\ncontrol,60000,900\nb,40000,600", ()),
        ("variant,allocation,users,conversions\ncontrol,55,55100,900\nb,45,44900,700", ()),
    ],
)
def test_sound_data_get_no_warning(read, table, flags):
    assert "warning" not in read(table, *LONG, *flags)


def test_a_team_that_is_spelt_two_ways_finds_its_control(read):
    table = "team,variant,users,conversions\nSearch,control,2000,100\nsearch.,b,2050,164"
    assert "'Search' and 'search.' look alike" in read(table, *LONG, "--layers", "team", arms=RATES)


def test_names_that_look_alike_and_each_have_a_control_stay_apart():
    table = "metric,variant,n,clicks\nx,control,2000,100\nX,control,90,9\nX,b,90,9\nx,b,2050,164"
    assert [each["p_value"] for each in decide(table, *LONG)[0]] == [1, difference(*RATES).p_value]


@pytest.mark.parametrize(
    ("table", "flags", "question"),
    [
        ("variant,users,clicks,impressions\ncontrol,9000,500,10000", LONG, "a ratio over 'impressions'?"),
        ("n_c,n_t,conversions_c,conversions_t,sessions_c,sessions_t\n9,9,1,1,20,20", WIDE, "a ratio over 'sessions_c'"),
        ("variant,users,clicks,converters\ncontrol,9,1,1", LONG, "--conversions-column"),
        ("variant,users,sum,sum_squares,denominator\ncontrol,9,1,1,1", LONG, "--denominator-squares-column"),
        ("variant,users,rate\ncontrol,200,4.5", LONG, "a percentage?"),
        ("variant,n,mean,ci_low,ci_high\ncontrol,9,1,0,2", LONG, "An interval"),
        ("variant,n,mean,revenue_se\ncontrol,9,1,1", (*LONG, "--sd-column", "revenue_se"), "--std-error-column"),
        ("variant,n,mean,std\ncontrol,9,1,1", (*LONG, "--variance-column", "std"), "--sd-column"),
        ("day,variant,users,conversions\n46082,control,9,1", (*LONG, *DAYS), "a date?"),
        ("day,variant,n,clicks\n2027-03-01,control,9,1", (*LONG, "--progress-column", "day"), "--elapsed-column"),
        ("day,variant,n,clicks\n2.1,control,9,1\n2.2,b,9,1", (*LONG, *DAYS), "the same for all"),
        (DAILY + "\n1,b,9,1", (*LONG, *DAYS, "--daily"), "for the same day"),
        (PLAIN, (*LONG, "--daily"), "needs each row's day"),
        ("variant,estimate,se\nb,0.04,0.3%", (), "only one is a percentage"),
        ("variant,estimate,se\nBaseline,5,1\nb,6,1", ("--experiment-column", "metric"), "its arm's own value"),
    ],
)
def test_a_doubt_is_a_question(read, table, flags, question):
    assert question in read(table, *flags, status=2)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("100,50,10,,,,", "too small for the sum"),
        ("100,50,90,60,,9,", "'denominator_sum_squares' is empty"),
        ("100,50,90,60,90,900,", "which the sums beside it rule out"),
        ("10,,,,,,15.0%", "no number of the 10 users"),
        ("900001,,,,,,4.1%", "rounded too far"),
    ],
)
def test_numbers_that_cannot_be_are_named(read, cells, cause):
    header = "variant,users,sum,sum_squares,denominator_sum,denominator_sum_squares,sum_products,rate"
    flags = ["--rate-column", "rate"] * cells.endswith("%")
    assert cause in read(f"{header}\ncontrol,{cells}\nb,{cells}", *LONG, *flags, status=1)


@pytest.mark.parametrize(
    ("table", "flags", "warning"),
    [
        ("id,lift_pct,se\na,4,0.003", ("--estimate-column", "lift_pct"), "only one is marked as relative"),
        ("id,lift,se\na,4%,0.03", ("--estimate-column", "lift", "--std-error-column", "se"), "only one is marked"),
        ("id,estimate,se\nbaseline,5,1\nb,6,1", (), "its arm's own value"),
        ("id,Confidence\na,0.97\nb,0.4", ("--p-column", "confidence"), "1 − p"),
        ("test,id,over,p\nA,x,yes,0.01", ("--experiment-column", "test", "--stopped-column", "over"), "no progress"),
    ],
)
def test_a_doubt_about_a_table_of_results_is_a_warning_where_it_may_be_right(table, flags, warning):
    assert warning in decide(table, *flags)[1].partition("warning")[2]


@pytest.mark.parametrize("cell", ["$0.03", "(0.03)", "0.03-"])
def test_money_is_no_p_value(cell):
    assert "line 3: the p-value" in decide(f"id,p\na,0.5\nb,{cell}\nc,0.2\n", status=1)[1]


@pytest.mark.parametrize("columns", ["z,x", "estimate,se", "t,df"])
def test_always_valid_takes_no_evidence_that_is_worked_out_here(columns):
    flags = ["--experiment-column", "test", "--always-valid"]
    assert "sequential test's p-values" in decide(f"test,id,{columns}\nA,x,3,2\n", *flags, status=2)[1]
    assert decide(f"test,id,{columns},e_value\nA,x,3,2,4\n", *flags)[0][0]["p_value"] == 0.25


@pytest.mark.parametrize("seed", [4, 12])
def test_any_cells_give_decisions_or_a_cause(seed, tmp_path):
    """A traceback would fail the run. Each table is sound but for a few cells."""
    random = np.random.default_rng(seed)
    odd = ["", "0", "1", "-1", "1e308", "-1e308", "1e-320", "1e99", "9" * 15, "5%", "(2)", "x", "2027-03-01", "Total"]
    (roles := tmp_path / "roles.csv").write_text("metric,role,good,margin\nm,guardrail,up,2%\n")
    pair = "sum,sum_squares,{0}_sum,{0}_sum_squares,sum_products"
    kinds = [(pair.format(kind), sums(*USERS[0])) for kind in ("denominator", "covariate")]
    kinds += [("mean,se", [1, 0.1]), ("rate", [0.105])]
    for names, cells in kinds * 12:
        rows = [["m", day, arm, 200, *cells] for day in (1, 2) for arm in ("control", "b", "c")]
        for _ in range(random.integers(1, 5)):
            rows[random.integers(6)][random.integers(1, len(rows[0]))] = random.choice(odd)
        table = "\n".join([f"metric,day,variant,users,{names}", *(",".join(map(str, row)) for row in rows)])
        flags = [*["--daily"] * random.integers(2), *["--metrics", str(roles)] * random.integers(2)]
        result = CliRunner().invoke(layerfdr, ["decide", "-", *LONG, *DAYS, *flags], table, catch_exceptions=False)
        assert ("error: ", "refused: ", "")[2 - result.exit_code] in result.stderr
        assert all(0 <= each["p_value"] <= 1 for each in json_lines(result.stdout))
