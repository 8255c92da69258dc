"""GrowthBook's "Export CSV": a row for each metric and variation, which has its own evidence against the baseline.

That evidence is used, since the file's means and deviations do not show CUPED, ratio metrics or sequential tests.
"""

from collections.abc import Sequence
from math import inf
from typing import Any

from layerfdr.engine.records.scalars import at_most_one
from layerfdr.errors import shown
from layerfdr.sources.files.cells import NumberReader, as_text, is_missing
from layerfdr.sources.files.column_names import fold
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.experiments.controls import Arm
from layerfdr.sources.files.experiments.platform_export import PlatformExport
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.sources.growthbook.p_values import growthbook_p_value
from layerfdr.stats.evidence import checked_p_value

_EVIDENCE = ("percentChangePValue", "chanceToBeatControl")
_INTERVAL = ("percentChangeCILower", "percentChangeCIUpper")
_READ = (*_EVIDENCE, *_INTERVAL, "percentChange")
_UNBOUNDED = {"infinity": inf, "inf": inf, "-infinity": -inf, "-inf": -inf}


class GrowthBookExport(PlatformExport):
    advice = "it looks like GrowthBook's export: --arm-column variation reads it as an experiment, with its effects"

    @staticmethod
    def has_header(names: Sequence[str]) -> bool:
        folded = set(map(fold, names))
        return "metric" in folded and any(fold(name) in folded for name in _EVIDENCE)

    def __init__(self, columns: Columns, options: ReadOptions) -> None:
        super().__init__(columns, options)
        self._names, self._control = columns.names, options.control
        folded = [fold(name) for name in columns.names]
        self._at = {name: columns.named(name, "one name") for name in _READ if fold(name) in folded}
        self._metric = folded.index("metric")
        self.counts, self.numeric = [], list(self._at.values())
        #: A dimension's column stands first, under the dimension's name.
        self._leading = [at for at in range(self._metric) if folded[at] and at != self.column]

    def evidence(self, line: int, cells: Sequence[Any], numbers: NumberReader) -> dict[str, Any]:
        read: dict[str, float] = {}
        for name, at in self._at.items():
            if name in _INTERVAL and (bound := _UNBOUNDED.get(as_text(cells[at]).lower())):
                read[name] = bound
            elif not is_missing(cells[at]):
                read[name] = numbers.number(cells[at], name, line)
        p_value, chance = (
            checked_p_value(at_most_one(read[name]), name) if name in read else None for name in _EVIDENCE
        )
        engine = (p_value, None) if p_value or chance is None else (None, chance)
        if (p_value := growthbook_p_value(*engine, *map(read.get, _INTERVAL))) is None:
            return {"uncompared": True}
        if "percentChange" in read:
            return {"p_value": p_value, "estimate": read["percentChange"]}
        # A test that could not be run has a p-value of 1, and neither a change nor an interval.
        return {} if p_value == 1 and read.keys().isdisjoint(_INTERVAL) else {"p_value": p_value}

    def arm(self, line: int, cells: Sequence[Any], result: dict[str, Any], layers: dict[str, int]) -> Arm:
        """The baseline is a metric's first row that is compared with none. Another may have been chosen on the page."""
        name = self.name(cells)
        if self._control is not None and name.casefold() == self._control.strip().casefold() and "p_value" in result:
            raise FileError(
                f"line {line}: GrowthBook compared {shown(name)} with another baseline. Leave out --control, or "
                "choose that baseline in GrowthBook and export again."
            )
        leading = [as_text(cells[at]) for at in self._leading]
        return Arm(line, name, [as_text(cells[self._metric])], result.pop("uncompared", False), leading)

    def check_rival(self, control: Arm, rival: Arm) -> None:
        for at, one, other in zip(self._leading, control.facts, rival.facts, strict=True):
            if one != other and control.name == rival.name:
                raise FileError(
                    f"it is broken down by the dimension {shown(self._names[at])} (lines {control.line} and "
                    f"{rival.line}); export the results with no dimension. If that column names experiments or looks, "
                    "give it as --experiment-column or --progress-column."
                )
