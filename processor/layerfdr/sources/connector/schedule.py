"""How far an experiment has got, by the calendar."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from math import inf
from typing import NamedTuple

from layerfdr.errors import Refusal, shown
from layerfdr.sources.connector.options import Options
from layerfdr.sources.connector.platform import Experiment, Results
from layerfdr.stats.verdicts import is_final

#: A platform takes no snapshot when it stops an experiment, so the last one may be this much older than the end.
_RECENT = timedelta(hours=12)
#: A scheduled start and a scheduled stop each come a little late, and not by the same amount.
_SLACK = timedelta(minutes=5)
#: Up to this progress, a running experiment waits even for a result that has never had data.
_OVERDUE = 1.2
_NAMED = 5


class Stage(NamedTuple):
    """Where a look stands in its experiment."""

    progress: float
    stopped: bool


def stage_of(experiment: Experiment, taken: datetime | None, options: Options) -> Stage:
    """Of the results that were `taken` then, if there are any.

    An experiment that ran to plan is owed a final look. So it does not count as stopped while its results are too old.
    """
    start, end = experiment.start, experiment.end
    days, day = _planned_days(experiment, options), timedelta(days=1)
    progress = max(0.0, (min(taken, end or taken) - start) / day / days) if taken else 0.0
    if progress >= 1 or not (experiment.stopped and end and (end - start + _SLACK) / day >= days):
        return Stage(progress, experiment.stopped)
    if taken and end - taken <= _RECENT:
        return Stage(1.0, stopped=True)
    age = f"its newest results are from {(end - taken) / timedelta(hours=1):,.0f} hours before its end" if taken else ""
    options.say(
        "warning",
        f"{experiment.label} ran its planned days, but {age or 'it has no results'}. Refresh them, and it will get its "
        "final look; until then it stays open",
    )
    return Stage(progress, stopped=False)


def waits(
    experiment: Experiment, results: Results, stage: Stage, lacking: Mapping[str, bool], options: Options
) -> bool:
    """Whether a final look is held back for a refresh. `lacking` has, by name, whether each result once had data.

    One that never had may never get any. So it is waited for only a while, and only if refreshes still come unasked.
    """
    final = is_final(stage.progress)
    if results.split_is_broken or not (lacking and (final or stage.stopped)):
        return False
    held = final and (any(lacking.values()) or (not stage.stopped and stage.progress < _OVERDUE))
    names = ", ".join(map(shown, list(lacking)[:_NAMED])) + " and more" * (len(lacking) > _NAMED)
    then = (
        ". Refresh them, and it will get its final look; until then it stays open"
        if held
        else ", so it ends without that evidence"
    )
    options.say("warning", f"{experiment.label}: its newest results have no evidence for {names}{then}")
    return held


def overlaps(experiment: Experiment, start: datetime, progress: float, options: Options) -> bool:
    """Whether it covers some of the days that a run from `start` had covered at that progress."""
    try:
        days = progress * _planned_days(experiment, options)
    except Refusal:  # it cannot start, and is refused for that
        return False
    began_in_time = (experiment.start - start + _SLACK) / timedelta(days=1) < days
    return began_in_time and (experiment.end is None or experiment.end > start + _SLACK)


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
