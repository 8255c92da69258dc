"""Tables of arms whose evidence is worked out here: wide, with a row for each comparison, or long, for each arm."""

from collections.abc import Sequence
from typing import Any

from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.sources.files.cells import NumberReader, as_text
from layerfdr.sources.files.column_names import CONTROLS
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.experiments.arm_summaries import SummaryReader, compared
from layerfdr.sources.files.experiments.controls import Arm, ArmRows
from layerfdr.sources.files.options import FileError, ReadOptions


class WideArms:
    def __init__(self, columns: Columns, options: ReadOptions, affixes: tuple[str, str]) -> None:
        #: Of each arm in a row, the control's first.
        self.readers = control, treatment = [SummaryReader(columns, options, affix) for affix in affixes]
        self._options, self.ids = options, columns.ids()
        self.counts = [*control.counts, *treatment.counts]
        self.numeric = [*control.numeric, *treatment.numeric]
        if both := set(control.numeric) & set(treatment.numeric):
            raise FileError(f"--arms does not tell which arm the column {shown(columns.names[min(both)])} belongs to")

    def evidence(self, line: int, cells: Sequence[Any], numbers: NumberReader) -> dict[str, Any]:
        """With `--daily`, the arms are compared only once they have been summed."""
        control, treatment = (arm.read(line, cells, numbers) for arm in self.readers)
        return {"arms": (control, treatment)} if self._options.daily else compared(control, treatment, self._options)


class LongArms(ArmRows):
    def __init__(self, columns: Columns, options: ReadOptions) -> None:
        super().__init__(columns, options)
        self._summary = SummaryReader(columns, options)
        self.counts, self.numeric = self._summary.counts, self._summary.numeric
        self._options, self.readers = options, [self._summary]
        self._controls = options.controls or CONTROLS

    def evidence(self, line: int, cells: Sequence[Any], numbers: NumberReader) -> dict[str, Any]:
        return {"summary": self._summary.read(line, cells, numbers)}

    def arm(self, line: int, cells: Sequence[Any], result: dict[str, Any], layers: dict[str, int]) -> Arm:
        name = self.name(cells)
        shared = [as_text(cells[at]) for at in (*self.ids, *layers.values()) if at != self.column]
        return Arm(line, name, shared, name.casefold() in self._controls, result.pop("summary", None))

    def check_rival(self, control: Arm, rival: Arm) -> None:
        lines = f"lines {control.line} and {rival.line}"
        if control.name.casefold() != rival.name.casefold():
            raise FileError(
                f"{lines}: is {shown(control.name)} the control, or {shown(rival.name)}? Name it with --control."
            )
        if control.facts != rival.facts:
            metrics = "--metric-column" if self._options.planning else "--id-column"
            raise FileError(
                f"{lines} are both the control of one comparison, with other numbers. Name the columns that tell them "
                f"apart: --experiment-column for experiments, {metrics} for metrics, --progress-column for looks."
            )

    def check_without_controls(self, names: Sequence[str]) -> None:
        hint = suggestion(self._controls[0], names) or f"; the arms include {', '.join(map(shown, names))}."
        raise FileError(f"no arm is called {' or '.join(map(shown, self._controls))}{hint} Name it with --control.")

    def against(self, control: Arm | None, arm: Arm) -> dict[str, Any]:
        if control is None:
            among = f" ({', '.join(map(shown, dict.fromkeys(arm.shared)))})" * bool(arm.shared)
            raise Refusal(
                "invalid_field",
                f"the arm {shown(arm.name)} has no control: no row of {' or '.join(map(shown, self._controls))} "
                f"(--control) has its experiment, progress, id and groups{among}",
            )
        return compared(control.facts, arm.facts, self._options)
