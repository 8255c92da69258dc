"""Going through a file as every command does: with progress, each refused row named, and warnings at the end."""

from collections import Counter
from collections.abc import Iterator

from layerfdr.cli.terminal import plural, progress, say
from layerfdr.errors import Refusal
from layerfdr.sources.files.options import HeldBack, NoEvidence, RefusedWhole
from layerfdr.sources.files.run import FileRun, FileStep

_ENDINGS = {
    Refusal: ("row", "refused, as named above; a refused row spends nothing."),
    NoEvidence: ("result", "left without evidence, as named above."),
    RefusedWhole: ("record", "refused with all of its rows, as named above; a refused record spends nothing."),
    HeldBack: ("look", "held back, and nothing was decided from it. Mend the file, and run this again."),
}


class FileSteps:
    """Iterates over the steps that were not refused."""

    def __init__(self, run: FileRun, doing: str, show_progress: bool = True) -> None:
        self._run, self._doing, self._show_progress = run, doing, show_progress
        self._refusals: Counter[type[Refusal]] = Counter()

    @property
    def refused(self) -> int:
        return self._refusals.total()

    def __iter__(self) -> Iterator[FileStep]:
        with self._run as run, progress(self._doing, self._show_progress) as advance:
            file, count = run.reader.input, 0
            for count, step in enumerate(run, 1):
                if isinstance(step.outcome, Refusal):
                    self._refusals[type(step.outcome)] += 1
                    say("refused", f"line {step.line}: {step.outcome} ({step.outcome.code})")
                else:
                    yield step
                if count % 2048 == 0:
                    advance(file.position, file.size)
        if run.reader.table:
            say("note", run.reader.table.taken)
        if not count:
            say("note", f"{run.name} has no rows")
        if run.retries:
            say(
                "note", f"{plural(run.retries, 'row')} had the id and the evidence of an earlier one, and spent nothing"
            )
        for warning in run.warnings():
            say("warning", warning)

    def exit_status(self) -> int:
        for kind, (what, happened) in _ENDINGS.items():
            if count := self._refusals[kind]:
                say("", f"{plural(count, what)} {happened}")
        return 1 if self.refused else 0
