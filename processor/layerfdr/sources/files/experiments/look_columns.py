"""The columns that make a table's row one result in a look at an experiment."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

from layerfdr.common.limits import as_name
from layerfdr.engine.records import hypothesis_from_keywords
from layerfdr.engine.validation import checked_weight, read_evidence
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, as_text, is_missing, looks_numeric
from layerfdr.sources.files.column_names import means
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.options import FileError, ReadOptions

#: An experiment may overrun its plan, but a larger share is more likely a percentage, or days.
_GREATEST_SHARE = 5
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
        self._progress, self._elapsed, self._weight, self._stopped = map(
            columns.given, ("progress", "elapsed", "weight", "stopped")
        )
        self._planned, self._planned_column = 1.0, None
        if (planned := options.planned) is not None:
            if planned in columns.names or not looks_numeric(planned):
                self._planned_column = columns.named(planned, "--planned")
            else:
                self._planned = _planned_number(planned, options)
        #: Whether a result may come in several rows, one for each look.
        self.repeats = self._progress is not None or self._elapsed is not None
        #: The columns that tell one look from another.
        self.apart = [n for n in (self._experiment, self._progress, self._elapsed) if n is not None]
        self.numeric = [n for n in (self._progress, self._elapsed, self._planned_column, self._weight) if n is not None]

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
        """Raises if the row belongs to no look. Any other bad cell goes to `faults`, and costs it its evidence."""
        record: dict[str, Any] = {
            "type": "experiment",
            "session": as_name(session, "session"),
            "experiment": as_name(self.experiment(cells), "the experiment"),
            "progress": self._progress_of(line, cells, numbers),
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
            elif stopped:
                record["stopped"] = True
        if faults:
            result = {name: value for name, value in result.items() if name in ("id", "groups", "weight", "meta")}
        return record | {"results": [result]}

    def _progress_of(self, line: int, cells: Sequence[Any], numbers: NumberReader) -> float:
        progress = 1.0
        if self._progress is not None:
            cell = cells[self._progress]
            progress = numbers.number(cell, "progress", line)
            if progress > _GREATEST_SHARE and "%" not in as_text(cell):
                raise FileError(
                    f"line {line}: is the progress {shown(as_text(cell))} a percentage, or a time? A share is 1 at "
                    "the planned end. Write a % sign, or use --elapsed-column with --planned (100, for percentages)."
                )
        elif self._elapsed is not None:
            planned = self._planned
            if self._planned_column is not None:
                planned = numbers.number(cells[self._planned_column], "planned length", line)
                if planned <= 0:
                    raise Refusal("invalid_field", f"the planned length must be above 0, not {planned:g}")
            progress = numbers.number(cells[self._elapsed], "elapsed time or sample", line) / planned
        if progress < 0 or not isfinite(progress):
            raise Refusal("invalid_field", f"progress must be a finite number, 0 or more, not {progress:g}")
        return progress + 0.0


def _only_experiment(columns: Columns, options: ReadOptions, file_name: str | None) -> str:
    """The name of a table of arms that has no column of experiments."""
    if file_name is None and options.need_ids:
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


def _planned_number(text: str, options: ReadOptions) -> float:
    try:
        if (planned := NumberReader(options, []).number(text, "--planned", 0)) > 0:
            return planned
    except (Refusal, FileError):
        pass
    raise FileError(f"--planned must be a column, or a plain number above 0, not {shown(text)}")
