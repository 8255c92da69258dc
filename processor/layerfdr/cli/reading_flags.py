"""The flags that say how to read a table, and the options that they add up to."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from layerfdr.cli.flags import Flags, by_layer, split, together
from layerfdr.cli.terminal import say
from layerfdr.errors import LayerFDRError, shown

if TYPE_CHECKING:
    from layerfdr.sources.files.options import Planning, ReadOptions


def _affixes(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[str, str] | None:
    if text is None:
        return None
    from layerfdr.sources.files.column_names import fold

    parts = split(text)
    if len(parts) != 2 or len({*map(fold, parts)} - {""}) != 2:
        raise click.BadParameter("give the control's suffix or prefix, and then the treatment's, as in _c,_t")
    return parts[0], parts[1]


_COLUMNS = {
    "p_value": "p",
    "z": "z",
    "t": "t",
    "df": "df",
    "estimate": "estimate",
    "std_error": "std_error",
    "e_value": "e",
    "session": "session",
}
_BASES = {"10": 10.0, "e": math.e, "2": 2.0}
_LOOK_COLUMNS = ("progress", "elapsed", "start", "weight", "stopped")
_SUMMARY_COLUMNS = {
    "users": "number of users",
    "conversions": "number of users who converted",
    "rate": "share of users who converted",
    "mean": "mean",
    "sd": "standard deviation",
    "variance": "variance",
    "sum": "sum over its users, or a ratio's numerator",
    "sum_squares": "sum of each user's value squared",
    "denominator": "sum of a ratio's denominator",
    "denominator_squares": "sum of each user's denominator squared",
    "denominator_products": "sum of each user's numerator times denominator",
    "covariate": "sum of a covariate, for CUPED",
    "covariate_squares": "sum of each user's covariate squared",
    "covariate_products": "sum of each user's value times covariate",
}
_PLAN_COLUMNS = ("metric", "variant", "date")
_PLAN_FIELDS = ("earliest", "harm_alpha", "margin_alpha")
#: Of each of these sets of flags, only one may be given.
_RIVALS = (
    ("arm_column", "arms"),
    ("arm_column", "variant_column"),
    ("conversions_column", "rate_column"),
    ("sd_column", "variance_column", "std_error_column", "sum_squares_column"),
    ("split", "split_column"),
)
_ALPHA = click.FloatRange(0, 0.5, min_open=True)
_planning = together(
    click.option("--metrics", type=click.Path(), help="A table of each metric's role. Gives each variant a verdict."),
    click.option("--metric-column", metavar="COLUMN", help="With --metrics: each row's metric. Default: metric."),
    click.option("--variant-column", metavar="COLUMN", help="And its variant, if no --arm-column. Default: variant."),
    click.option("--date-column", metavar="COLUMN", help="Each look's date, which its decisions echo."),
    click.option("--earliest", type=click.FloatRange(0, 1), help="Nothing wins before this progress. Default: 0.5."),
    click.option("--harm-alpha", type=_ALPHA, help="The chance of a false verdict of harm. Default: 0.05."),
    click.option("--margin-alpha", type=_ALPHA, help="The chance of shipping beyond a margin. Default: 0.05."),
)
reading = together(
    *(
        click.option(f"--{short.replace('_', '-')}-column", metavar="COLUMN", help=f"The column of each {field}.")
        for field, short in _COLUMNS.items()
    ),
    click.option("--log-base", type=click.Choice(list(_BASES)), help="The p-values are logarithms to this base."),
    click.option("--id-column", metavar="A,B", multiple=True, help="The column of each id, or several to join with /."),
    click.option("--experiment-column", metavar="COLUMN", help="Read the rows as the results of these experiments."),
    click.option("--progress-column", metavar="COLUMN", help="The share of its experiment's plan that a row has seen."),
    click.option("--elapsed-column", metavar="COLUMN", help="Or its time, date or sample size, with --planned."),
    click.option("--planned", metavar="N|COLUMN", help="The planned time or sample size."),
    click.option("--start-column", metavar="COLUMN", help="For dates: each experiment's first. Default: its earliest."),
    click.option("--weight-column", metavar="COLUMN", help="For portfolio: each result's weight, from 0.01 to 100."),
    click.option("--stopped-column", metavar="COLUMN", help="True where an experiment ends short of its plan."),
    click.option("--always-valid", is_flag=True, help="The evidence is a sequential test's, valid whenever it stops."),
    click.option("--arm-column", metavar="COLUMN", help="Read a row for each arm, and compare each with its control."),
    click.option("--control", metavar="NAME", multiple=True, help="A control's name. Default: control or baseline."),
    click.option(
        "--arms", metavar="_C,_T", callback=_affixes, help="Or read two arms a row, by their columns' suffix or prefix."
    ),
    *(
        click.option(f"--{field.replace('_', '-')}-column", metavar="COLUMN", help=f"Each arm's {what}.")
        for field, what in _SUMMARY_COLUMNS.items()
    ),
    click.option("--daily", is_flag=True, help="Each row of arms holds one day's new users alone: add the days up."),
    click.option("--split", type=click.Choice(["equal"]), help="Check that the arms have equal shares of the users."),
    click.option("--split-column", metavar="COLUMN", help="Or that they have the planned shares in this column."),
    _planning,
    by_layer("--layer-column", value="COLUMN", help="A layer's column, if it has another name."),
    by_layer("--layer-p-column", value="COLUMN", help="A column of p-values for one layer alone."),
    click.option("--alternative", type=click.Choice(["two-sided", "greater", "less"]), help="For z, t and estimates."),
    click.option("--ns-as-one", is_flag=True, help="Count tests that were lost ('n.s.', '>0.05') as p = 1."),
    click.option("--order-by", metavar="COLUMN", help="Decide in the order of these numbers, dates or texts."),
    click.option("--shuffle", is_flag=True, help="Decide in an order drawn from the ids, for a table that is ranked."),
    click.option("--seed", type=click.IntRange(0), help="For --shuffle. Fix it beforehand. Default: 0."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read 01/02/2026."),
    click.option("--database", metavar="URL", help="FILE is a query for this database. Or set LAYERFDR_DATABASE_URL."),
    click.option("--sheet", help="A workbook's sheet, by name or number."),
    click.option("--encoding", help="Such as cp1251. Default: detected."),
    click.option("--delimiter", metavar="CHARACTER", help="One character, or `tab`. Default: detected."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark. Default: detected."),
    click.option("--keep-totals", is_flag=True, help="Read rows that look like totals, or like no arm, as results."),
)


def read_options(flags: Flags, is_kept: bool) -> "ReadOptions":
    from layerfdr.sources.files.options import ReadOptions
    from layerfdr.sources.growthbook.export import GrowthBookExport

    delimiter = "\t" if flags["delimiter"] in ("tab", "\\t") else flags["delimiter"]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise LayerFDRError(f"--delimiter must be one character, or `tab`, not {shown(delimiter)}")
    if flags["seed"] is not None and not flags["shuffle"]:
        raise LayerFDRError("--seed applies to --shuffle; give both")
    said: set[str] = set()

    def note(message: str) -> None:
        if message not in said:
            said.add(message)
            say("note", message)

    plain = (
        "session",
        "alternative",
        "ns_as_one",
        "keep_totals",
        "order_by",
        "date_order",
        "sheet",
        "database",
        "encoding",
        "decimal",
        "planned",
        "always_valid",
        "daily",
    )
    _check_plan_flags(flags)
    _check_arm_flags(flags)
    _check_experiment_flags(flags)
    plainly_named = ("experiment", *_LOOK_COLUMNS, "arm", "split", *_SUMMARY_COLUMNS, *_PLAN_COLUMNS)
    named = _COLUMNS | {field: field for field in plainly_named}
    return ReadOptions(
        columns={field: name for field, short in named.items() if (name := flags[f"{short}_column"]) is not None},
        id_columns=flags["id_column"],
        layer_columns=flags["layer_column"] or {},
        layer_p_columns=flags["layer_p_column"] or {},
        arm_affixes=flags["arms"],
        controls=[name.strip().casefold() for name in flags["control"]],
        split_equal=flags["split"] is not None,
        log_base=_BASES.get(flags["log_base"]),
        keep_columns=flags.get("keep_columns", False),
        shuffle=flags["seed"] or 0 if flags["shuffle"] else None,
        delimiter=delimiter,
        planning=None if flags["metrics"] is None else _read_planning(flags, note),
        after=flags.get("after"),
        exports=[GrowthBookExport],
        is_kept=is_kept,
        note=note,
        **{name: flags[name] for name in plain},
    )


def _read_planning(flags: Flags, note: Callable[[str], None]) -> "Planning":
    from layerfdr.sources.files.metrics_file import read_metrics
    from layerfdr.sources.files.options import Planning

    of_arms = bool(_given(flags, "arm_column", "arms"))
    return Planning(
        read_metrics(flags["metrics"], of_arms, note, flags["encoding"]),
        {name: flags[name] for name in _PLAN_FIELDS if flags[name] is not None},
        of_arms=of_arms,
    )


def _given(flags: Flags, *names: str) -> list[str]:
    values = {name: flags.get(name) for name in names}
    return [
        "--" + name.replace("_", "-")
        for name, value in values.items()
        if value not in (None, ()) and value is not False
    ]


def _check_plan_flags(flags: Flags) -> None:
    if flags["metrics"] is None:
        if given := _given(flags, *(f"{field}_column" for field in _PLAN_COLUMNS), *_PLAN_FIELDS):
            raise LayerFDRError(f"{given[0]} applies to verdicts: give the metrics' roles with --metrics FILE")
        return
    if flags["metrics"] == "-":
        raise LayerFDRError("--metrics takes a file's name, and not standard input")
    for names, why in (
        (("id_column",), "a result is named by its --variant-column and its --metric-column"),
        (("weight_column",), "a metric's weight is a column of that file"),
        (("alternative",), "the side of a test follows from that file's column `good`"),
        (("keep_columns",), "a look carries no other columns"),
        (("always_valid",), "a look takes an ordinary fixed-sample estimate"),
        (
            ("p_column", "z_column", "t_column", "e_column", "log_base", "ns_as_one"),
            "a verdict needs estimates with their standard errors, or arms",
        ),
    ):
        if given := _given(flags, *names):
            raise LayerFDRError(f"{given[0]} does not go with --metrics: {why}")


def _check_arm_flags(flags: Flags) -> None:
    for rivals in _RIVALS:
        if len(given := _given(flags, *rivals)) > 1:
            raise LayerFDRError(f"give {given[0]} or {given[1]}, not both")
    if flags["control"] and flags["arm_column"] is None:
        raise LayerFDRError("--control names one of the arms in a column: name that column with --arm-column")
    if shape := _given(flags, "arm_column", "arms"):
        evidence = (f"{short}_column" for short in _COLUMNS.values() if short not in ("session", "std_error"))
        if given := _given(flags, *evidence, "alternative", "log_base"):
            raise LayerFDRError(f"{given[0]} does not go with {shape[0]}: the evidence is the arms' own, and two-sided")
    else:
        split = () if flags["metrics"] else ("split", "split_column")  # with it, the table's own refusal says more
        if given := _given(flags, *(f"{field}_column" for field in _SUMMARY_COLUMNS), "daily", *split):
            raise LayerFDRError(f"{given[0]} applies to a table of arms: give --arm-column or --arms")
    if flags["daily"] and not _given(flags, "elapsed_column", "progress_column"):
        raise LayerFDRError("--daily needs each row's day: give --elapsed-column and --planned")


def _check_experiment_flags(flags: Flags) -> None:
    of_experiments = _given(flags, "experiment_column", "arm_column", "arms", "metrics")
    given = _given(flags, *(f"{field}_column" for field in _LOOK_COLUMNS), "planned", "always_valid")
    if given and not of_experiments:
        raise LayerFDRError(f"{given[0]} applies to a table of experiments: name their column with --experiment-column")
    if "--progress-column" in given and "--elapsed-column" in given:
        raise LayerFDRError("give --progress-column or --elapsed-column, not both")
    if ("--elapsed-column" in given) != ("--planned" in given):
        raise LayerFDRError("--elapsed-column and --planned go together: progress is the one over the other")
    if "--start-column" in given and "--elapsed-column" not in given:
        raise LayerFDRError("--start-column gives the date that the dates in --elapsed-column count from; give both")
    if of_experiments and flags["layer_p_column"]:
        raise LayerFDRError("--layer-p-column does not apply to experiments: all layers share a result's evidence")
