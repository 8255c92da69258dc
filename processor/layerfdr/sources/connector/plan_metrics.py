"""The metrics of a plan: roles and directions from the platform, and margins and weights from `--metrics`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.sources.connector.platform import Experiment, Metric, Platform, Results
from layerfdr.sources.metric_roles import NONE, MetricRole, MetricRoles
from layerfdr.stats.verdicts import Role

#: A metric that has two roles gets the earlier one.
_ROLES: tuple[Role, ...] = ("goal", "guardrail", "secondary")


class Rule(NamedTuple):
    """How a plan treats a metric."""

    role: str
    margin: float | None = None
    relative: bool = True


def roles_in(experiment: Experiment, results: Results, rows: MetricRoles | None) -> dict[str, Role]:
    """By id, less the metrics that the file leaves out."""
    roles: dict[str, Role] = {}
    for role in _ROLES:
        for id in experiment.metrics(role):
            row = _row_for(experiment, id, results.metric_names.get(id, id), rows)
            if not (row and row.role == NONE):
                roles.setdefault(id, role)
    return roles


def planned_metrics(
    experiment: Experiment, results: Results, platform: Platform, rows: MetricRoles | None
) -> dict[str, MetricRole]:
    """By id."""
    planned = {}
    for id, role in roles_in(experiment, results, rows).items():
        known = platform.metrics().get(id)
        name = known.name if known else results.metric_names.get(id, id)
        row = _row_for(experiment, id, name, rows) or MetricRole(name, role)
        if row.role == NONE:
            continue
        if known and row.good and row.good != known.good:
            raise Refusal(
                "invalid_field",
                f"{shown(name)} is good when it goes {known.good} in {platform.name}, but {row.good} in --metrics; "
                "make them agree",
            )
        if not (good := known.good if known else row.good) and role != "secondary":
            raise Refusal(
                "invalid_field",
                f"{platform.name} does not list its {role} {shown(name)}, so it is not known which way is good. Give "
                f"--metrics a file with the header metric,role,good and the row {shown(f'{id},{role},up')} or "
                f"{shown(f'{id},{role},down')}. The role none leaves it out",
            )
        planned[id] = replace(row, name=name, role=role, good=good, margin=row.margin if role == "guardrail" else None)
    return planned


def name_of(id: str, results: Results, platform: Platform) -> str:
    if id in results.metric_names:
        return results.metric_names[id]
    return known.name if (known := platform.metrics().get(id)) else id


def ignored_rules(
    experiment: Experiment, results: Results, platform: Platform, rows: MetricRoles | None, planned: Mapping[str, Rule]
) -> Iterator[str]:
    """What the platform or the file asks for, and the plan lacks. A variant could ship in spite of it."""
    for id, role in roles_in(experiment, results, rows).items():
        name, own = name_of(id, results, platform), planned.get(id)
        row = _row_for(experiment, id, name, rows) or MetricRole(name, role)
        if row.role == NONE:
            continue
        if role != "secondary" and not (own and own.role == role):
            yield (
                f"{shown(name)} became a {role} after its plan was fixed, so its verdicts do not count it as one. "
                f"{platform.how_to_rerun}"
            )
        elif row.role == "guardrail" != role:
            yield (
                f"--metrics has {shown(name)} as a guardrail, but its role in {platform.name} is {role}, so its "
                "verdicts do not count it as one, and no margin applies"
            )
        elif own and row.margin not in (None, own.margin):
            yield f"--metrics gives {shown(name)} a margin that its plan does not have, and a plan cannot be changed"


def unknown_metrics(rows: MetricRoles, metrics: Mapping[str, Metric], platform: str) -> Iterator[str]:
    """A misspelt name would leave a guardrail without its margin, for good."""
    known = {*metrics, *(metric.name for metric in metrics.values())}
    for name in rows.names:
        if known and name not in known:
            yield f"--metrics names {shown(name)}, which is no metric in {platform}{suggestion(name, known)}"


def _row_for(experiment: Experiment, id: str, name: str, rows: MetricRoles | None) -> MetricRole | None:
    """A row that names the experiment wins over a general one, and then one with the metric's id over its name."""
    found = (rows.of(alias, key) for key in (id, name) for alias in experiment.aliases) if rows else ()
    return min(filter(None, found), key=lambda row: row.experiment is None, default=None)
