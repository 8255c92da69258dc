"""With `--metrics`: the columns that tell a row's variant, metric and date."""

import re
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher, get_close_matches
from typing import Any

from layerfdr.common.limits import as_name
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.sources.files.cells import as_text, is_missing, roughly
from layerfdr.sources.files.column_names import CONTROLS, LIKE_A_CONTROL, fold
from layerfdr.sources.files.columns.estimate_checks import own_value
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.dates import iso_date
from layerfdr.sources.files.experiments.arm_sizes import TREATMENT
from layerfdr.sources.files.experiments.arms import LongArms
from layerfdr.sources.files.experiments.estimates import Estimates
from layerfdr.sources.files.experiments.margin_units import check_against_arm, check_against_estimate
from layerfdr.sources.files.options import FileError, Planning, ReadOptions
from layerfdr.sources.metric_roles import NONE

_LISTED = 10
_ALIKE = 0.8
#: One wrong letter, or two that are swapped, leave this many letters of two names unmatched.
_A_SLIP = 2


class PlanColumns:
    def __init__(self, columns: Columns, options: ReadOptions, planning: Planning, shape: object) -> None:
        self._options, self._roles, self._names = options, planning.roles, columns.names
        self._variant, self._metric = columns.variant(), columns.metric()
        self._date = columns.given("date")
        self._has_controls = isinstance(shape, LongArms)
        self._estimate = shape.estimate if isinstance(shape, Estimates) else None
        self._metrics = {fold(name): name for name in self._roles.names}
        self._experiments = self._roles.experiments
        self._left_out: dict[str, None] = {}
        self._found: set[str] = set()
        #: The table's experiments, if `--metrics` names any.
        self._in_table: set[str] = set()

    def leaves_out(self, experiment: str, cells: Sequence[Any]) -> bool:
        """Whether `--metrics` has no use for this row. One with an empty metric goes on, so that it is refused."""
        metric = as_text(cells[self._metric])
        if self._experiments:
            self._in_table.add(experiment)
        if (role := self._roles.of(experiment, metric)) is None:
            if metric not in self._roles.names and fold(metric) and (twin := self._metrics.get(fold(metric))):
                raise _two_spellings("metric", metric, twin)
            if metric and metric != self._names[self._metric] and len(self._left_out) <= _LISTED:
                self._left_out[metric] = None
            return bool(metric)
        self._found.add(metric)
        variant, estimate = self._variant_in(cells), self._estimate
        if estimate is not None and LIKE_A_CONTROL.fullmatch(variant) and roughly(cells[estimate]):
            raise FileError(own_value(variant, shown(self._names[estimate])))
        is_control = variant.casefold() in CONTROLS if estimate is None else LIKE_A_CONTROL.fullmatch(variant)
        if is_control and not self._has_controls:
            self._options.note(f"the rows of {shown(variant)} are left out, since the others are compared with it")
            return True
        return role.role == NONE

    def finish(self, has_started: Callable[[str], bool]) -> None:
        """Once all rows have been read, names the metrics that were left out, and rules that were not applied."""
        self._check_experiments(has_started)
        listed = ", ".join(map(shown, list(self._left_out)[:_LISTED])) + ", ..." * (len(self._left_out) > _LISTED)
        if listed and not self._found:
            nearest = suggestion(next(iter(self._left_out)), self._roles.names)
            raise FileError(f"--metrics gives a role to none of its metrics, which are {listed}{nearest}")
        if listed:
            self._options.note(f"these metrics are left out where --metrics gives them no role: {listed}")
        if listed and (unseen := [name for name in self._roles.goals if name not in self._found]):
            self._options.warn(
                f"no row has the goal {shown(unseen[0])} of --metrics, and some have a metric with no role: {listed}. "
                "If one of those is that goal, spell it one way: a plan that lacks a goal cannot win on it."
            )

    def _check_experiments(self, has_started: Callable[[str], bool]) -> None:
        """A table may lack old experiments and those to come, so only a name with a near twin is in doubt."""
        without_rows = {fold(name): name for name in sorted(self._in_table - self._experiments)}
        for name in sorted(self._experiments):
            if fold(name) and (twin := without_rows.get(fold(name))):
                raise _two_spellings("experiment", twin, name)
            if name in self._in_table or has_started(name):
                continue
            near = get_close_matches(fold(name), without_rows, n=len(without_rows) + 1, cutoff=_ALIKE)
            if twin := next((without_rows[each] for each in near if _marks(without_rows[each]) == _marks(name)), None):
                if _unmatched(fold(name), fold(twin)) <= _A_SLIP:
                    raise _two_spellings("experiment", twin, name)
                self._options.warn(
                    f"no row has the experiment {shown(name)} of --metrics, and {shown(twin)} gets the general roles. "
                    "If they are one, spell it one way."
                )

    def add_to(self, look: dict[str, Any], line: int, cells: Sequence[Any], faults: list[Refusal]) -> None:
        """Raises if the row is no result. A bad date goes to `faults`."""
        variant = as_name(self._variant_in(cells), "the variant")
        (result,) = look["results"]
        result |= {"variant": variant, "metric": as_name(as_text(cells[self._metric]), "the metric")}
        if role := self._roles.of(look["experiment"], result["metric"]):
            if (at := self._estimate) is None:
                check_against_arm(role, result.get("summary") or result.get("arms", [None])[0], line)
            elif "estimate" in result:
                cell, column = as_text(cells[at]), self._names[at]
                check_against_estimate(role, result["estimate"], cell, column, line, self._options)
        if self._date is not None and not is_missing(cells[self._date]):
            try:
                look["date"] = iso_date(as_text(cells[self._date]), self._options.date_order, line)
            except Refusal as refusal:
                faults.append(refusal)

    def _variant_in(self, cells: Sequence[Any]) -> str:
        return TREATMENT if self._variant is None else as_text(cells[self._variant])


def _marks(name: str) -> list[str]:
    """Numbers and short codes, such as `12` and `uk`, by which the experiments of a series differ on purpose."""
    return [word for word in re.findall(r"\d+|[^\W\d_]+", name.casefold()) if word.isdigit() or len(word) <= 2]


def _unmatched(one: str, other: str) -> int:
    return (
        len(one) + len(other) - 2 * sum(block.size for block in SequenceMatcher(None, one, other).get_matching_blocks())
    )


def _two_spellings(what: str, in_table: str, in_metrics: str) -> FileError:
    """The plan would lack a metric or a rule, and plans are final."""
    return FileError(
        f"it has the {what} {shown(in_table)}, and --metrics has {shown(in_metrics)}. Spell them one way; or, if they "
        "are two, give each a row there."
    )
