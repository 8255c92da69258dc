"""The columns that make a table's row one result in a look at an experiment."""

from collections.abc import Sequence
from typing import Any

from layerfdr.common.limits import as_name
from layerfdr.engine.records import hypothesis_from_keywords
from layerfdr.engine.validation import checked_weight, read_evidence
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, as_text, is_missing
from layerfdr.sources.files.column_names import means
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.experiments.progress_columns import ProgressColumns
from layerfdr.sources.files.options import FileError, Lost, ReadOptions

_STOPPED = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "stopped"), True)
_STOPPED |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "running"), False)


def checked_evidence(evidence: dict[str, Any]) -> dict[str, Any]:
    """A session would refuse the whole look for one bad result, so each is checked alone."""
    if len(evidence) > 1 or not 0 <= evidence.get("p_value", -1) <= 1:
        others = dict(evidence)
        result = hypothesis_from_keywords("", "result", others.pop("p_value", None), None, others)
        read_evidence(result, e_value_only=False)
    return evidence


class LookColumns:
    def __init__(self, columns: Columns, options: ReadOptions, file_name: str | None) -> None:
        self._always_valid = options.always_valid
        self._experiment = columns.given("experiment")
        self._only_experiment = _only_experiment(columns, options, file_name) if self._experiment is None else ""
        self._weight, self._stopped = columns.given("weight"), columns.given("stopped")
        self.progress = ProgressColumns(columns, options)
        #: The columns that tell one look from another.
        self.apart = [n for n in (self._experiment, self.progress.column) if n is not None]
        self.numeric = [*self.progress.numeric, *([] if self._weight is None else [self._weight])]

    def experiment(self, cells: Sequence[Any]) -> str:
        return self._only_experiment if self._experiment is None else as_text(cells[self._experiment])

    def record(
        self,
        session: str,
        result: dict[str, Any],
        line: int,
        cells: Sequence[Any],
        numbers: NumberReader,
        faults: list[Refusal],
    ) -> dict[str, Any]:
        """Raises if the row belongs to no look. Any other bad cell goes to `faults`."""
        record: dict[str, Any] = {
            "type": "experiment",
            "session": as_name(session, "session"),
            "experiment": as_name(self.experiment(cells), "the experiment"),
            **self.progress.read(line, cells, numbers),
        }
        as_name(result["id"], "id")
        if self._always_valid:
            record["always_valid"] = True
        if self._weight is not None and not is_missing(cells[self._weight]):
            try:
                result["weight"] = checked_weight(numbers.number(cells[self._weight], "weight", line))
            except Refusal as refusal:
                faults.append(refusal)
        if self._stopped is not None and not is_missing(cells[self._stopped]):
            text = as_text(cells[self._stopped])
            if (stopped := _STOPPED.get(text.lower())) is None:
                faults.append(Refusal("invalid_field", f"stopped must be true or false, not {shown(text)}"))
                record["flaw"] = "stop"
            elif stopped:
                record["stopped"] = True
        return record | {"results": [result]}

    def lost(self, session: str, line: int, cells: Sequence[Any], numbers: NumberReader) -> Lost:
        """Where a row that was refused would have gone, as far as its cells tell."""
        try:
            progress = self.progress.read(line, cells, numbers).get("progress")
        except (Refusal, FileError):
            progress = None
        return session, self.experiment(cells), progress


def _only_experiment(columns: Columns, options: ReadOptions, file_name: str | None) -> str:
    """The name of a table of arms that has no column of experiments."""
    if file_name is None and options.is_kept:
        raise FileError(
            "a pipe has no name for its experiment, which would clash with the next one. Give a file, or name a "
            "column with --experiment-column."
        )
    name = file_name or "standard input"
    if column := next((each for each in columns.names if means("experiment", each)), None):
        options.note(
            f"the whole file is read as one experiment, {shown(name)}; if {shown(column)} names several, "
            "give it as --experiment-column"
        )
    return name
