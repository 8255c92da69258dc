"""How far an experiment has got, by the calendar."""

from datetime import datetime, timedelta
from math import inf
from typing import NamedTuple

from layerfdr.errors import Refusal, shown
from layerfdr.sources.connector.options import Options
from layerfdr.sources.connector.platform import Experiment


class Stage(NamedTuple):
    """Where a look stands in its experiment."""

    progress: float
    stopped: bool


def stage_of(experiment: Experiment, taken: datetime, options: Options) -> Stage:
    """Of the results that were `taken` then."""
    reached = min(taken, experiment.end or taken)
    progress = max(0.0, (reached - experiment.start) / timedelta(days=1) / _planned_days(experiment, options))
    return Stage(progress, experiment.stopped)


def _planned_days(experiment: Experiment, options: Options) -> float:
    field = options.planned_days_field
    value = experiment.custom_field(field) if field else None
    if value is None or value == "":
        if options.planned_days is None:
            raise Refusal("invalid_field", f"its custom field {shown(field)} is empty, and --planned-days is not set")
        return options.planned_days
    try:
        days = float(str(value))
    except ValueError:
        days = 0.0
    if not 0 < days < inf:
        raise Refusal("invalid_field", f"its custom field {shown(field)} is {shown(value)}, not a number of days")
    return days
