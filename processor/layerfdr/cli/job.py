"""A run with no Kafka: the flags `--state`, `--output` and `--dry-run`, and where its decisions go."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from layerfdr.cli import flags as shared
from layerfdr.cli.decisions import Write, decision_writer
from layerfdr.cli.terminal import plural, say
from layerfdr.engine import Engine
from layerfdr.engine.decision import Decision
from layerfdr.errors import LayerFDRError

if TYPE_CHECKING:
    from layerfdr.operations.state_file.run import Output

job_flags = shared.together(
    shared.state("Keep the sessions in this file, and their decisions beside it, with no Kafka."),
    shared.output,
    shared.output_format,
    shared.dry_run,
)


class Job(NamedTuple):
    engine: Engine
    #: Prints a decision, unless it goes to --output.
    write: Write


@contextmanager
def job(flags: shared.Flags) -> Iterator[Job]:
    """The state moves on only once all that was printed has been delivered, so a failed run can simply be repeated."""
    state: Path | None = flags["state"]
    kept = flags.get("keep_columns", False)
    if flags["output"] and not state:
        raise LayerFDRError("--output needs --state, which knows what has been decided before. Or redirect the output")
    if state and not flags["dry_run"]:
        from layerfdr.cli.decisions.output_file import checked_output
        from layerfdr.operations.state_file.history import history_path
        from layerfdr.operations.state_file.run import kept_in

        if flags["output"] and flags["output"].resolve() in (state.resolve(), history_path(state.resolve())):
            raise LayerFDRError("--output must be neither the state file nor its history")
        output = flags["output"] and checked_output(flags["output"], flags["output_format"], kept)
        try:
            with kept_in(state, output, _append, lambda message: say("warning", message)) as engine:
                write = decision_writer(flags["output_format"], engine.session, kept)
                yield Job(engine, (lambda decision: None) if output else write)
                sys.stdout.flush()
        except BrokenPipeError:
            raise LayerFDRError("the output was closed early, so the state file was left as it was") from None
        return
    engine = Engine()
    if state:
        from layerfdr.operations.state_file.state import read_state

        read_state(state, engine)
    yield Job(engine, decision_writer(flags["output_format"], engine.session, kept))
    sys.stdout.flush()
    if state:
        say("note", "this was a dry run, so nothing was kept")


def _append(output: "Output", engine: Engine, decisions: Iterable[Decision], resumed: bool) -> None:
    from layerfdr.cli.decisions.output_file import append_decisions

    appended = plural(append_decisions(output, engine.session, decisions, resumed), "decision")
    say("", f"Appended {appended}{' of an interrupted run' * resumed} to {output.path}.")
