"""GrowthBook's "Export CSV": a row for each metric and variation, which has its own evidence against the baseline.

The file's means alone do not show CUPED or stratification, so that evidence is used, corrected as in `lifts.py`.
"""

from collections.abc import Sequence
from math import inf, isclose
from typing import Any

from layerfdr.engine.records.scalars import at_most_one
from layerfdr.errors import shown
from layerfdr.sources.files.cells import NumberReader, as_text, is_missing
from layerfdr.sources.files.column_names import fold
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.experiments.controls import Arm
from layerfdr.sources.files.experiments.platform_export import PlatformExport
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.sources.growthbook.lifts import Lift, Summary, half_width_of, without_arms
from layerfdr.sources.growthbook.p_values import growthbook_p_value
from layerfdr.stats.evidence import checked_p_value

_EVIDENCE = ("percentChangePValue", "chanceToBeatControl")
_INTERVAL = ("percentChangeCILower", "percentChangeCIUpper")
_SUMMARY = ("users", "perUserValue", "perUserValueStdDev")
_READ = (*_EVIDENCE, *_INTERVAL, "percentChange", *_SUMMARY)
_UNBOUNDED = {"infinity": inf, "inf": inf, "-infinity": -inf, "-inf": -inf}


class GrowthBookExport(PlatformExport):
    advice = "it looks like GrowthBook's export: --arm-column variation reads it as an experiment, with its effects"

    @staticmethod
    def has_header(names: Sequence[str]) -> bool:
        folded = set(map(fold, names))
        return "metric" in folded and any(fold(name) in folded for name in _EVIDENCE)

    def __init__(self, columns: Columns, options: ReadOptions) -> None:
        super().__init__(columns, options)
        self._names, self._controls = columns.names, options.controls
        folded = [fold(name) for name in columns.names]
        self._at = {name: columns.named(name, "one name") for name in _READ if fold(name) in folded}
        self._metric = folded.index("metric")
        self.counts = [self._at["users"]] if "users" in self._at else []
        self.numeric, self._always_valid = list(self._at.values()), options.always_valid
        if lacking := [name for name in ("percentChange", *_SUMMARY) if name not in self._at]:
            options.note(
                f"GrowthBook's p-values are too small where counts are small, and cannot be fully corrected without "
                f"{', '.join(lacking)}; keep all of the export's columns"
            )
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
        low, high = map(read.get, _INTERVAL)
        facts = {"summary": [read.get(name, 0.0) for name in _SUMMARY], "half_width": half_width_of(low, high)}
        if (p_value := growthbook_p_value(engine[0], engine[1], low, high)) is None:
            return {"facts": facts, "uncompared": True}
        if "percentChange" in read:
            facts["own"] = [read["percentChange"], p_value]
            return {"facts": facts, "p_value": p_value, "estimate": read["percentChange"]}
        # A test that could not be run has a p-value of 1, and neither a change nor an interval.
        return {"facts": facts} | ({} if p_value == 1 and read.keys().isdisjoint(_INTERVAL) else {"p_value": p_value})

    def arm(self, line: int, cells: Sequence[Any], result: dict[str, Any], layers: dict[str, int]) -> Arm:
        """The baseline is a metric's first row that is compared with none. Another may have been chosen on the page."""
        name = self.name(cells)
        if name.casefold() in self._controls and "p_value" in result:
            raise FileError(
                f"line {line}: GrowthBook compared {shown(name)} with another baseline. Leave out --control, or "
                "choose that baseline in GrowthBook and export again."
            )
        facts = result.pop("facts", {}) | {"leading": [as_text(cells[at]) for at in self._leading]}
        return Arm(line, name, [as_text(cells[self._metric])], result.pop("uncompared", False), facts)

    def against(self, control: Arm | None, arm: Arm) -> dict[str, Any]:
        if "own" not in arm.facts:
            return {}
        (change, own), half_width = arm.facts["own"], arm.facts["half_width"]
        if control:
            before, after = Summary(*control.facts["summary"]), Summary(*arm.facts["summary"])
            lift = Lift(change, own, half_width, before, after)
            if lift.is_usable and (found := lift.test(self._always_valid)):
                # The same columns may hold absolute or scaled changes. Those claim no more than GrowthBook did.
                is_relative = isclose(change * abs(before.mean), after.mean - before.mean, rel_tol=1e-3)
                return {"p_value": found.p_value if is_relative else max(found.p_value, own)}
        return {"p_value": without_arms(change, own, half_width)}

    def check_rival(self, control: Arm, rival: Arm) -> None:
        for at, one, other in zip(self._leading, control.facts["leading"], rival.facts["leading"], strict=True):
            if one != other and control.name == rival.name:
                raise FileError(
                    f"it is broken down by the dimension {shown(self._names[at])} (lines {control.line} and "
                    f"{rival.line}); export the results with no dimension. If that column names experiments or looks, "
                    "give it as --experiment-column or --progress-column."
                )
