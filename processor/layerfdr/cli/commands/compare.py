"""`layerfdr compare`."""

import sys
from pathlib import Path
from typing import Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.output import chosen_format, write_rows
from layerfdr.cli.reading_flags import read_options, reading
from layerfdr.cli.terminal import safe, say, table
from layerfdr.engine import Engine
from layerfdr.engine.records import Experiment, Hypothesis, PlanRecord
from layerfdr.errors import LayerFDRError
from layerfdr.stats.methods import METHODS, TRAITS
from layerfdr.stats.settings import Settings

_NO_PLANS = "only portfolio gives verdicts, so there are no methods to compare. Use decide"


@click.command()
@click.argument("file", type=shared.FILE)
@shared.settings
@reading
@shared.output_format
@shared.plot
def compare(file: str, output_format: str | None, plot: Path | None, **flags: Any) -> None:
    """Show what each method finds in a file, with its layers and without.

    --method takes a list here, and a method's own settings go to the methods that have them. Use it on past data:
    choosing a method after seeing its discoveries voids the guarantee.

    \b
    Example:
      layerfdr compare last_year.csv --layers team,metric --plot methods.png
    """
    from layerfdr.cli.file_steps import FileSteps
    from layerfdr.simulation.comparison import Comparison
    from layerfdr.sources.files.run import FileRun

    if flags["metrics"] is not None:
        raise LayerFDRError(f"compare does not take --metrics: {_NO_PLANS}")
    given = shared.given_settings(flags, check=False)
    methods = [Settings({"method": name}).method for name in shared.split(given.pop("method", ""))] or METHODS
    options = {name: given.pop(name) for name in list(given) if any(name in each.defaults for each in TRAITS.values())}
    for name in options:
        if not any(name in TRAITS[method].defaults for method in methods):
            raise LayerFDRError(f"--{name} applies to none of {', '.join(methods)}")
    if all(TRAITS[method].needs_e_values for method in methods):
        given["method"] = methods[0]

    run = FileRun(file, read_options(flags, is_kept=False), given, Engine())
    steps, comparisons = FileSteps(run, "comparing"), {}
    for step in steps:
        record = step.record
        if isinstance(record, PlanRecord):
            raise LayerFDRError(f"{run.name}: line {step.line} is a {record.type} record: {_NO_PLANS}")
        if isinstance(record, Experiment) or (isinstance(record, Hypothesis) and step.outcome):
            if (name := record.session) not in comparisons:
                comparisons[name] = Comparison(run.engine.open[name].settings, methods, options)
            if isinstance(record, Experiment):
                comparisons[name].add_look(record)
            else:
                comparisons[name].add(record)
    dropped = {method: why for comparison in comparisons.values() for method, why in comparison.dropped.items()}
    if comparisons and not any(comparison.rows() for comparison in comparisons.values()):
        raise next(iter(dropped.values()))
    if dropped:
        say("note", f"left out, since they cannot take these records: {', '.join(dropped)}")

    rows = [{"session": name, **row} for name, comparison in comparisons.items() for row in comparison.rows()]
    if chosen_format(output_format) == "table":
        for name, comparison in comparisons.items():
            print(f"Discoveries in each layer of session {safe(name)}:\n{_table(comparison.rows())}\n")
    else:
        write_rows(rows, chosen_format(output_format))
    if plot:
        from layerfdr.reporting.plots import save_comparison

        save_comparison(rows, plot)
    sys.stdout.flush()
    say(
        "note",
        "choosing a method after seeing its discoveries voids the guarantee. Compare on past data, and fix the "
        "method before new results come. More discoveries need not be more true ones.",
    )
    sys.exit(steps.exit_status())


def _table(rows: list[dict[str, Any]]) -> str:
    layers = list(rows[0]["discoveries"]) if rows else []
    lines = [
        (row["method"], "with" if row["with_layers"] else "without", *row["discoveries"].values(), row["guarantee"])
        for row in rows
    ]
    return table(("method", "layers", *layers, "guarantee"), lines)
