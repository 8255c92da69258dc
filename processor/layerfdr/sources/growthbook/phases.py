"""One phase of a GrowthBook experiment, which is one experiment here."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from math import inf

from layerfdr.errors import Refusal, shown
from layerfdr.sources.growthbook.replies import Experiment, Snapshot, moment


@dataclass(frozen=True)
class Phase:
    experiment: Experiment
    number: int
    start: datetime

    @property
    def name(self) -> str:
        """By its start, since numbers shift when a phase is deleted."""
        return f"{self.experiment.id}@{self.experiment.phases[self.number].date_started}"

    @property
    def superseded(self) -> bool:
        return self.number < len(self.experiment.phases) - 1

    @property
    def stopped(self) -> bool:
        return self.superseded or self.experiment.status == "stopped"

    def owns(self, snapshot: Snapshot) -> bool:
        """Whether it is of this phase, and of all its users rather than a breakdown by dimension."""
        taken = moment(snapshot.date_updated)
        in_phase = moment(snapshot.date_start) == self.start and taken is not None and taken >= self.start
        return in_phase and snapshot.dimension.type == "none"

    def progress(self, snapshot: Snapshot, planned_days: float) -> float:
        ends = moment(snapshot.date_updated), moment(self.experiment.phases[self.number].date_ended)
        return max(0.0, (min(filter(None, ends)) - self.start) / timedelta(days=1) / planned_days)

    def planned_days(self, field: str | None, default: float | None) -> float:
        value = self.experiment.custom_fields.get(field) if field else None
        if value is None or value == "":
            if default is None:
                raise Refusal(
                    "invalid_field", f"its custom field {shown(field)} is empty, and --planned-days is not set"
                )
            return default
        try:
            days = float(str(value))
        except ValueError:
            days = 0.0
        if not 0 < days < inf:
            raise Refusal("invalid_field", f"its custom field {shown(field)} is {shown(value)}, not a number of days")
        return days


def phases_of(experiment: Experiment) -> list[Phase]:
    """A draft has no results, a bandit moves its traffic by its results, and a holdout spans other experiments."""
    if experiment.type != "standard" or experiment.status == "draft":
        return []
    starts = (moment(phase.date_started) for phase in experiment.phases)
    by_start = {start: Phase(experiment, number, start) for number, start in enumerate(starts) if start}
    return list(by_start.values())


def split_name(name: str) -> tuple[str, datetime] | None:
    """The experiment's id and the phase's start; None for a name that did not come from GrowthBook."""
    id, _, started = name.rpartition("@")
    start = moment(started) if id and "T" in started else None
    return (id, start) if start else None
