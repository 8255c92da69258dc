"""What a user has asked of a connector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from layerfdr.sources.metric_roles import MetricRoles


@dataclass(frozen=True)
class Options:
    session: str
    #: The settings that flags have set. They open a new session, and must suit one that exists.
    given: Mapping[str, Any]
    since: datetime | None
    planned_days: float | None
    planned_days_field: str | None
    secondary: bool
    #: Tells a person of a "note", of a "warning", or of an experiment that was "refused".
    say: Callable[[str, str], None]
    #: The session that keeps each experiment that it has seen.
    after: str | None = None
    #: Whether new experiments get plans; the rows of `--metrics`; and the fields of a plan that flags have set.
    verdicts: bool = False
    roles: MetricRoles | None = None
    plan_fields: Mapping[str, float] = field(default_factory=dict)
    #: Whether a new session's weights start from the experiments that began before `since` and have finished.
    learn_from_history: bool = False
