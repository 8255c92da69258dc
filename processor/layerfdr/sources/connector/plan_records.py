"""From a platform's experiment to `plan` and `look` records, from which each variant gets a verdict.

A verdict is read by people, so a plan calls its variants and metrics by their names. Those may be changed on the
platform, so the plan's `meta` keeps the name of each id, and later looks go by that.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, NamedTuple

import msgspec

from layerfdr.common.limits import MAX_RESULT_META_BYTES
from layerfdr.engine.plans.state import RunningPlan
from layerfdr.errors import Refusal
from layerfdr.sources.connector.names import as_group, groups_of, shortened
from layerfdr.sources.connector.options import Options
from layerfdr.sources.connector.plan_metrics import Rule, ignored_rules, name_of, planned_metrics, roles_in
from layerfdr.sources.connector.platform import Experiment, Fields, Platform, Results
from layerfdr.sources.connector.schedule import Stage, waits
from layerfdr.sources.metric_roles import MetricRole
from layerfdr.stats.verdicts import awaited, counts

_NAME_CHARACTERS = 60
#: The most that a look may have.
_GREATEST_PROGRESS = 3.0


class _Names(msgspec.Struct, omit_defaults=True):
    """The part of a plan's `meta` that later looks need. An id that is not here is its own name."""

    control: str
    variations: dict[str, str] = {}
    metrics: dict[str, str] = {}


class _Planned(NamedTuple):
    """What a look needs of its plan."""

    names: _Names
    #: By id.
    metrics: dict[str, Rule]


class PlanRecords:
    def __init__(
        self, experiment: Experiment, results: Results, layers: Collection[str], options: Options, platform: Platform
    ) -> None:
        self._experiment, self._results, self._layers = experiment, results, layers
        self._options, self._platform = options, platform
        self._arms = [arm for at, arm in enumerate(experiment.arms) if arm.share != 0 or at == 0]

    @property
    def can_start(self) -> bool:
        """With nothing to give a verdict on it waits, since a plan cannot be changed."""
        return len(self._arms) > 1 and any(metric.decides for metric in self._new_metrics.values())

    def start(self, stage: Stage) -> list[Fields]:
        plan, planned = self._plan(self._options.plan_fields)
        self._say("note", f"its plan has {', '.join(map(_described, self._new_metrics.values()))}")
        for caveat in self._results.caveats:
            self._say("warning", caveat)
        if not (stage.progress or stage.stopped):
            return [plan]
        goals = [each["name"] for each in plan["metrics"] if each["role"] == "goal"]
        needed = {(variant, goal): False for variant in plan["variants"] for goal in goals}
        return [plan, *self._unless_waiting(self._look(planned, stage), stage, needed)]

    def go_on(self, running: RunningPlan, stage: Stage) -> list[Fields]:
        names = self._names_in(running)
        ids = {name: id for id, name in names.metrics.items()}
        metrics = {
            ids.get(each.name, each.name): Rule(each.role, each.margin, each.relative)
            for each in running.design.metrics
        }
        present = {names.variations.get(arm.id, arm.id) for arm in self._arms}
        dropped = [each.name for each in running.standing.variants if not (each.dropped or each.name in present)]
        if not (stage.stopped or dropped or counts(running.standing, stage.progress)):
            return []
        kept = {names.metrics.get(id, id) for id in roles_in(self._experiment, self._results, None)}
        needed = {
            (variant.name, name): variant.results[at].estimate is not None
            for variant, row in zip(running.standing.variants, running.rows, strict=True)
            if variant.name in present and not variant.verdict
            for at in awaited(running.design, variant, row)
            if (name := running.design.metrics[at].name) in kept
        }
        look = self._look(_Planned(names, metrics), stage) | ({"dropped": dropped} if dropped else {})
        return self._unless_waiting(look, stage, needed)

    def at_one_look(self) -> list[Fields]:
        plan, planned = self._plan({**self._options.plan_fields, "earliest": 1.0})
        return [plan, self._look(planned, Stage(1.0, stopped=True))]

    def _unless_waiting(self, look: Fields, stage: Stage, needed: Mapping[tuple[str, str], bool]) -> list[Fields]:
        """`needed` has, by the names of a variant and a metric, whether that result has had data."""
        given = {(each["variant"], each["metric"]) for each in look.get("results", ())}
        lacking = {"/".join(key): had_data for key, had_data in needed.items() if key not in given}
        return [] if waits(self._experiment, self._results, stage, lacking, self._options) else [look]

    @cached_property
    def _new_metrics(self) -> dict[str, MetricRole]:
        return planned_metrics(self._experiment, self._results, self._platform, self._options.roles)

    def _plan(self, fields: Mapping[str, float]) -> tuple[Fields, _Planned]:
        experiment, arms, metrics = self._experiment, self._arms, self._new_metrics
        if arms[0].share == 0:
            raise Refusal("invalid_field", "its control gets none of the traffic")
        names = _Names(
            arms[0].id,
            _distinct({arm.id: arm.name for arm in arms}),
            _distinct({id: metric.name for id, metric in metrics.items()}),
        )
        if len(msgspec.json.encode(self._meta(names))) > MAX_RESULT_META_BYTES:
            names = _Names(names.control)
        shares = {names.variations.get(arm.id, arm.id): arm.share for arm in arms}
        plan = self._head("plan", experiment.start) | {
            "groups": groups_of(experiment, self._layers),
            "variants": list(shares)[1:],
            **({"split": shares} if all(shares.values()) else {}),
            "metrics": [self._as_planned(metric, names.metrics.get(id, id)) for id, metric in metrics.items()],
            **fields,
            "meta": self._meta(names),
        }
        rules = {id: Rule(each.role, each.margin, not each.absolute) for id, each in metrics.items()}
        return plan, _Planned(names, rules)

    def _as_planned(self, metric: MetricRole, name: str) -> Fields:
        """Its group is its full name, as in `experiment` records."""
        fields, group = metric.as_planned(of_arms=True) | {"name": name}, as_group(metric.name)
        return fields | {"groups": {"metric": group}} if "metric" in self._layers and group != name else fields

    def _meta(self, names: _Names) -> dict[str, Any]:
        shown = {"experiment": shortened(self._experiment.title), "link": self._experiment.link}
        return {**shown, **msgspec.to_builtins(names)}

    def _names_in(self, running: RunningPlan) -> _Names:
        try:
            return msgspec.json.decode(running.labels.meta or "null", type=_Names)
        except msgspec.ValidationError:
            raise Refusal("conflicting_id", "its plan did not come from this connector") from None

    def _look(self, planned: _Planned, stage: Stage) -> Fields:
        results, names, end = self._results, planned.names, self._experiment.end
        look = self._head("look", min(results.taken, end or results.taken)) | {"stopped": stage.stopped}
        if not stage.progress:
            return look
        look["progress"] = min(stage.progress, _GREATEST_PROGRESS)
        if not self._arms or self._arms[0].id != names.control:
            self._say("warning", "its control is no longer the one that its plan has, so this look has no evidence")
            return look
        look["users"] = {names.variations.get(id, id): users for id, users in results.users.items()}
        if results.fault:
            self._say("warning", f"{results.fault}, so this look has no evidence")
            return look
        rows = self._options.roles
        for warning in ignored_rules(self._experiment, results, self._platform, rows, planned.metrics):
            self._say("warning", warning)
        added = {id: Rule(role) for id, role in roles_in(self._experiment, results, rows).items()}
        metrics = planned.metrics | {id: rule for id, rule in added.items() if id not in planned.metrics}
        variants = _with_added(names.variations, {arm.id: arm.name for arm in self._arms})
        called = _with_added(names.metrics, {id: name_of(id, results, self._platform) for id in metrics})
        for doubt in filter(None, map(results.doubts.get, metrics)):
            self._say("warning", doubt)
        look["results"] = [
            {"variant": variants.get(arm.id, arm.id), "metric": called.get(id, id), **found._asdict()}
            for arm in self._arms[1:]
            for id, rule in metrics.items()
            if (comparison := results.comparisons.get((arm.id, id)))
            and (found := comparison.estimate(rule.relative, rule.margin or 0.0))
        ]
        return look

    def _head(self, kind: str, date: datetime) -> Fields:
        when = date.astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z")
        return {"type": kind, "session": self._options.session, "experiment": self._experiment.name, "date": when}

    def _say(self, kind: str, message: str) -> None:
        self._options.say(kind, f"{self._experiment.label}: {message}")


def _distinct(names: Mapping[str, str]) -> dict[str, str]:
    """By id. Those that would be alike get their ids as well."""
    short = {id: shortened(name.strip(), _NAME_CHARACTERS) or id for id, name in names.items()}
    uses = Counter(short.values())
    return {id: name if uses[name] == 1 else f"{name} ({id})" for id, name in short.items()}


def _with_added(planned: dict[str, str], present: dict[str, str]) -> dict[str, str]:
    """What came after the plan gets a name that the plan does not use. A plan with no names goes by ids throughout."""
    return _distinct(present | planned) | planned if planned else {}


def _described(metric: MetricRole) -> str:
    name = shortened(metric.name, _NAME_CHARACTERS)
    if metric.role != "guardrail":
        return f"the {'goal' if metric.role == 'goal' else 'secondary metric'} {name}"
    if metric.margin is None:
        return f"the guardrail {name} (no margin)"
    return f"the guardrail {name} (margin {f'{metric.margin:g}' if metric.absolute else f'{100 * metric.margin:g}%'})"
