"""`layerfdr decide`."""

import sys
from pathlib import Path
from typing import Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.job import job, job_flags
from layerfdr.cli.reading_flags import read_options, reading
from layerfdr.cli.session_text import describe_session, describe_verdicts
from layerfdr.cli.terminal import plural, say
from layerfdr.engine import decisions_in
from layerfdr.errors import LayerFDRError
from layerfdr.reporting.summary import summarise

_SUMMARIES = 20


@click.command()
@click.argument("file", type=shared.FILE)
@shared.settings
@reading
@shared.after
@shared.keep_columns
@job_flags
@shared.plot
@shared.report
def decide(file: str, plot: Path | None, report: Path | None, **flags: Any) -> None:
    """Decide a table's experiments or results, with no Kafka.

    FILE is CSV, TSV, xlsx, Parquet, JSON Lines or a JSON array; it may be gzipped, and - is standard input.
    Exits with 1 if some rows were refused, and with 2 if the file or a flag is unusable.

    \b
    Examples:
      layerfdr decide arms.csv --metrics metrics.csv --experiment-column test --arm-column variant --split equal
      layerfdr decide results.xlsx --layers team,metric
      layerfdr decide looks.csv --experiment-column test --id-column variant,metric --progress-column progress
      layerfdr decide arms.csv --experiment-column test --arm-column variant --layers metric
      layerfdr decide today.csv --state budget.json --output decisions.csv
    """
    from layerfdr.cli.file_steps import FileSteps
    from layerfdr.sources.files.run import FileRun

    state = flags["state"]
    given, options = shared.given_settings(flags), read_options(flags, is_kept=state is not None)
    if options.after is not None and not state:
        raise LayerFDRError("--after names a session of the --state file; give that too")
    timeline = None
    if plot:
        from layerfdr.reporting.plots import Timeline

        timeline = Timeline()
    with job(flags) as (engine, write):
        run = FileRun(file, options, given, engine)
        steps, reporter = FileSteps(run, "deciding", show_progress=not sys.stdout.isatty()), None
        if report:
            from layerfdr.reporting.report import Report

            reporter = Report(engine)
        for step in steps:
            if reporter:
                reporter.add(step.record, step.outcome)
            for decision in decisions_in(step.outcome):
                write(decision)
                if timeline:
                    timeline.add(decision)
            if file == "-":
                sys.stdout.flush()
        sys.stdout.flush()
        if report and reporter:
            reporter.save(report, Path(run.name).name, warnings=list(run.warnings()), refused=steps.refused)
        if plot and timeline:
            timeline.save(plot)
            if timeline.left_out:
                say("note", f"{plot} shows only the first layers and sessions")

    names = [name for name in run.sessions if engine.session(name)]
    for name in names[:_SUMMARIES]:
        summary = summarise(name, engine.status(name) or "", session := engine.session(name))
        if session and session.procedure.ship:
            print(describe_verdicts(summary, session.running), file=sys.stderr)
        else:
            print(describe_session(summary), file=sys.stderr)
    if len(names) > _SUMMARIES:
        say("", f"... and {plural(len(names) - _SUMMARIES, 'more session')}")
    if not state and any(session.experiments.running for session in engine.open.values()):
        say("note", "some experiments have not reached their planned end; --state carries them to the next run")
    sys.exit(steps.exit_status())
