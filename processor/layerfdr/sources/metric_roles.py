"""Which metrics each experiment's plan has, and in what roles, as a `--metrics` file gives them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

#: The role that leaves a metric out.
NONE = "none"


@dataclass(frozen=True)
class MetricRole:
    name: str
    role: str
    good: str | None = None
    margin: float | None = None
    weight: float | None = None
    #: Whether an estimate from arms keeps the metric's own units. Otherwise it is a share of the control.
    absolute: bool = False
    #: None for a general row.
    experiment: str | None = None
    #: Whether the margin was written with a % sign.
    in_percent: bool = field(default=False, compare=False)

    @property
    def decides(self) -> bool:
        """A plan needs one such metric."""
        return self.role == "goal" or self.margin is not None

    def as_planned(self, of_arms: bool) -> dict[str, Any]:
        """As one of a plan's `metrics`. Only of estimates from arms is it known whether they are relative."""
        fields = {"name": self.name, "role": self.role, "good": self.good, "margin": self.margin, "weight": self.weight}
        fields["relative"] = (of_arms and not self.absolute) or None
        return {name: value for name, value in fields.items() if value is not None}


class MetricRoles:
    def __init__(self, rows: Iterable[MetricRole]) -> None:
        self._rows = {(row.experiment, row.name): row for row in rows}
        self.names = list(dict.fromkeys(name for _, name in self._rows))
        self.goals = list(dict.fromkeys(row.name for row in self._rows.values() if row.role == "goal"))
        self.experiments = {experiment for experiment, _ in self._rows if experiment is not None}

    def of(self, experiment: str, metric: str) -> MetricRole | None:
        """A row that names the experiment wins over a general one."""
        return self._rows.get((experiment, metric)) or self._rows.get((None, metric))

    def planned(self, experiment: str, present: Collection[str]) -> list[MetricRole]:
        """In the file's order: those named for it, each general guardrail, and the others that are `present`."""
        return [
            row
            for row in self._rows.values()
            if row is self.of(experiment, row.name)
            and row.role != NONE
            and (row.experiment is not None or row.role == "guardrail" or row.name in present)
        ]
