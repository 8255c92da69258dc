"""`layerfdr simulate`."""

import csv
import sys
from itertools import count
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from layerfdr.cli import flags as shared
from layerfdr.cli.output import chosen_format, write_rows
from layerfdr.cli.terminal import progress, say, table
from layerfdr.stats.methods import EXPERIMENT_METHODS, METHODS

_PROGRAMME = (
    "programme",
    "experiments_per_week",
    "weeks",
    "days",
    "metrics",
    "metric_correlation",
    "daily_looks",
    "impatient",
)
_LONE = ("tests", "nested")
#: The figures of a year of launches, under their headings.
LAUNCH_SHARES = {
    "false_ships": "false ships",
    "good_shipped": "good variants shipped",
    "harm_caught": "harm caught",
    "false_alarms": "false alarms",
}
LAUNCH_TERMS = (
    "False ships are among the variants that shipped, harm caught among the harmful, and false alarms among the rest."
)
_seed = click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Seeds the random data.")


class _Share(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        if number != number:
            self.fail("it is not a number", param, ctx)
        return float(number)


def _layers(ctx: click.Context, param: click.Parameter, text: str) -> dict[str, int]:
    parts = [part.replace(":", "=").rpartition("=") for part in shared.split(text)]
    if not all(name and size.isdecimal() and 0 < int(size[:10]) < 10**9 for name, _, size in parts):
        raise click.BadParameter("give each layer with its number of groups, as in team=20,metric=10")
    return {name: int(size) for name, _, size in parts}


@click.group()
def simulate() -> None:
    """Run the methods on generated data, whose truth is known.

    \b
    Examples:
      layerfdr simulate launches --experiments 500 --win-share 0.1
      layerfdr simulate power --tests 500 --layers team=10
      layerfdr simulate paper --out study
    """


@simulate.command()
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="The folder to write.")
@click.option("--reps", type=click.IntRange(1), default=100, show_default=True, help="Repetitions of each case.")
@_seed
def paper(out: Path, reps: int, seed: int) -> None:
    """Reproduce the study of Wang and Dai: results.csv, and figure1.png to figure4.png.

    \b
    Example:
      layerfdr simulate paper --out study
    """
    from layerfdr.reporting.plots import save_paper_figure
    from layerfdr.simulation import paper as study

    out.mkdir(parents=True, exist_ok=True)
    rows = []
    with progress("simulating") as advance:
        for done, part in enumerate(study.study(reps, seed), 1):
            rows += part
            advance(done, study.STEPS)
    rows.sort(key=lambda row: (row["figure"], study.FIGURES[row["figure"]].index(study.scenario_of(row))))
    with (out / "results.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    for figure in study.FIGURES:
        save_paper_figure([row for row in rows if row["figure"] == figure], study.ALPHA, out / f"figure{figure}.png")
    say("", f"Wrote results.csv and figure1.png to figure4.png in {out}.")


@simulate.command(context_settings={"show_default": True})
@click.option("--tests", type=click.IntRange(1, 10**7), default=1000, help="Hypotheses in the stream.")
@click.option(
    "--layers", default="team=20,metric=10", callback=_layers, help="Each with its number of groups; '' for none."
)
@click.option("--nested", is_flag=True, help="Each layer's groups lie within the last one's. Otherwise they cross.")
@click.option("--true-share", type=_Share(0, 1), default=0.1, help="The share of hypotheses with a true effect.")
@click.option(
    "--true-groups", type=_Share(0, 1, min_open=True), default=0.5, help="The share of groups that hold them."
)
@click.option("--effect", type=_Share(0, 100), default=3.5, help="A true effect's size, in standard errors.")
@click.option(
    "--correlation",
    type=_Share(0, 1),
    help="Among variants; 0.5 for a control of equal size. Default: 0; 0.5 in a programme.",
)
@click.option("--variants", type=click.IntRange(1, 10**7), help="That share a control. Default: 4; 2 in a programme.")
@click.option("--programme", is_flag=True, help="Simulate whole experiments. Each of the next seven flags implies it.")
@click.option("--experiments-per-week", type=_Share(0, 10**5, min_open=True), default=4.0)
@click.option("--weeks", type=click.IntRange(1, 10**4), default=26, help="The programme's length.")
@click.option("--days", type=click.IntRange(1, 1000), default=14, help="Each experiment's planned length.")
@click.option("--metrics", type=click.IntRange(1, 1000), default=4, help="In each experiment.")
@click.option("--metric-correlation", type=_Share(0, 1), default=0.5, help="Among an experiment's metrics.")
@click.option("--daily-looks/--no-daily-looks", default=True, help="Otherwise there is only the final one.")
@click.option("--impatient", type=_Share(0, 1), default=0.25, help="The share of owners who stop at any p < 0.05.")
@click.option(
    "--method",
    "--methods",
    "methods",
    metavar="A,B",
    multiple=True,
    help="Default: all that apply, and lond-arbitrary.",
)
@click.option("--alpha", type=float, default=0.05, help="The error rate to hold in each layer.")
@click.option("--reps", type=click.IntRange(2), help="Repetitions. Default: 200; 50 of a programme.")
@_seed
@shared.output_format
@shared.plot
def power(
    methods: tuple[str, ...],
    alpha: float,
    reps: int | None,
    seed: int,
    output_format: str | None,
    plot: Path | None,
    **design: Any,
) -> None:
    """Estimate power, FDR and mFDR for your design, in each layer and for each method.

    Tests are two-sided z-tests. Each method runs with the layers and without, on the same data. A programme of
    experiments also shows the time to a decision, and today's habits beside the methods. In it the layer called
    metric holds the metrics to choose from, and each other layer groups whole experiments.

    \b
    Examples:
      layerfdr simulate power --experiments-per-week 10 --metrics 6 --impatient 0.5
      layerfdr simulate power --tests 500 --layers team=10,metric=5 --effect 3 --correlation 0.5
    """
    from layerfdr.simulation import habits
    from layerfdr.simulation.power import VARIANTS, Design, estimate
    from layerfdr.simulation.programme import Programme

    source = click.get_current_context().get_parameter_source
    given = {name for name in design if source(name) != ParameterSource.DEFAULT}
    whole = bool(given.intersection(_PROGRAMME))
    if whole and given.intersection(_LONE):
        raise click.UsageError("--tests and --nested describe lone results, and do not apply to a programme")
    reps = reps or (50 if whole else 200)
    others = (*_LONE, "programme") if whole else _PROGRAMME
    design = {name: value for name, value in design.items() if value is not None and name not in others}
    chosen, done = shared.split(",".join(methods)) or [*(EXPERIMENT_METHODS if whole else METHODS), *VARIANTS], count(1)
    with progress("simulating") as advance:
        rest = chosen, alpha, reps, seed, lambda: advance(next(done), reps)
        rows = habits.estimate(Programme(**design), *rest) if whole else estimate(Design(**design), *rest)
    if chosen_format(output_format) == "table":
        times = ("days", "to a true discovery", "proven") * whole
        print(table(("layer", "method", "layers", "power", "FDR", "mFDR", *times), _lines(rows)))
        sys.stdout.flush()
        say("", f"Means ± one standard error over {reps:,} runs, at α = {alpha:g}.")
    else:
        write_rows(rows, chosen_format(output_format))
    if plot:
        from layerfdr.reporting.plots import save_power

        save_power(rows, alpha, plot)


def _lines(rows: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    def figure(row: dict[str, Any], rate: str) -> str:
        return "-" if row[f"{rate}_se"] is None else f"{row[rate]:.3f} ± {row[f'{rate}_se']:.3f}"

    def times(row: dict[str, Any]) -> tuple[str, ...]:
        days = ("-" if row[name] is None else f"{row[name]:.1f}" for name in ("days", "days_to_discovery"))
        return *days, "yes" if row["proven"] else "no"

    layers = list(dict.fromkeys(row["layer"] for row in rows))
    return [
        (
            row["layer"],
            row["method"],
            "with" if row["with_layers"] else "without",
            *(figure(row, rate) for rate in ("power", "fdr", "mfdr")),
            *(times(row) if "days" in row else ()),
        )
        for row in sorted(rows, key=lambda row: layers.index(row["layer"]))
    ]


@simulate.command(context_settings={"show_default": True})
@click.option("--experiments", type=click.IntRange(1, 10**5), default=200, help="In the year.")
@click.option("--teams", type=click.IntRange(1, 10**6), default=10, help="That run them.")
@click.option("--metrics", type=click.IntRange(1, 10**6), default=10, help="To choose goals and secondary ones from.")
@click.option("--variants", type=click.IntRange(1, 100), default=2, help="In each experiment, besides the control.")
@click.option("--guardrails", type=click.IntRange(0, 100), default=2, help="In each experiment, besides its one goal.")
@click.option("--secondary", type=click.IntRange(0, 100), default=2, help="Secondary metrics in each experiment.")
@click.option("--metric-correlation", type=_Share(0, 1), default=0.3, help="Among an experiment's metrics.")
@click.option("--days", type=click.IntRange(1, 1000), default=14, help="Each experiment's planned length.")
@click.option("--looks-per-day", type=click.IntRange(1, 1440), default=1, help="24 for hourly looks.")
@click.option("--earliest", type=_Share(0, 1), default=0.5, help="Nothing is won before this progress.")
@click.option(
    "--impatient", type=_Share(0, 1), default=0.0, help="The share of owners who stop once a goal looks good."
)
@click.option("--win-share", type=_Share(0, 1), default=0.2, help="The share of variants that improve their goal.")
@click.option("--loss-share", type=_Share(0, 1), default=0.1, help="The share that worsen it.")
@click.option(
    "--breach-share", type=_Share(0, 1), default=0.05, help="The share that take a guardrail past its margin."
)
@click.option("--effect", type=_Share(0.01, 100), default=3.2, help="A true effect's mean size, in standard errors.")
@click.option("--margin", type=_Share(0.01, 100), default=5.0, help="Each guardrail's, in standard errors.")
@click.option("--sample", type=_Share(0.01, 100), default=1.0, help="Times the sample that those errors assume.")
@click.option("--alpha", type=float, default=0.05, help="The share of false ships to hold.")
@click.option("--reps", type=click.IntRange(2), default=50, help="Years to simulate.")
@_seed
@shared.output_format
def launches(alpha: float, reps: int, seed: int, output_format: str | None, **year: Any) -> None:
    """Estimate what verdicts would ship and catch in a year like yours, beside the habits of p < 0.05.

    Each year is a new session, which gets its plans and looks in the order of time. A false ship did not improve its
    goal. A good variant did, with every guardrail within its margin. A harmful one worsens its goal, or takes a
    guardrail past its margin. The habits ship when the goal is up with p < 0.05 and no guardrail is down with it.

    \b
    Examples:
      layerfdr simulate launches --experiments 500 --win-share 0.1
      layerfdr simulate launches --alpha 0.1 --sample 1.5 --impatient 0.25
    """
    from layerfdr.simulation.launch_scores import estimate
    from layerfdr.simulation.launches import Year

    done = count(1)
    with progress("simulating") as advance:
        rows = estimate(Year(**year), alpha, reps, seed, lambda: advance(next(done), reps))
    if chosen_format(output_format) == "table":
        header = "decided by", *LAUNCH_SHARES.values(), "days to a verdict", "to a ship"
        print(table(header, list(map(_launch_line, rows))), flush=True)
        say("", LAUNCH_TERMS)
        say("", f"Estimates ± one standard error over {reps:,} years, at α = {alpha:g}.")
    else:
        write_rows(rows, chosen_format(output_format))


def _launch_line(row: dict[str, Any]) -> tuple[str, ...]:
    shares = (
        "-" if row[name] is None else f"{row[name]:.1%} ± {100 * row[f'{name}_se']:.1f}" for name in LAUNCH_SHARES
    )
    days = ("-" if row[name] is None else f"{row[name]:.1f}" for name in ("days", "days_to_ship"))
    return row["decided_by"], *shares, *days
