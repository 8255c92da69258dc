"""A `plan` record: it fixes the experiment's rules and its hypotheses' levels, and decides nothing."""

import msgspec

from layerfdr.engine.memos import unpack_ended
from layerfdr.engine.plans.state import Labels, RunningPlan
from layerfdr.engine.plans.validation import check_plan, check_repeat, check_takes_plans
from layerfdr.engine.records import Plan, PlannedMetric
from layerfdr.engine.register import Register, of_the_other_kind
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.stats.settings import Settings
from layerfdr.stats.verdicts import Design, Metric, PlanPolicy, Result, Standing, Variant, relative_weights

#: The layer in which a metric's name is its group.
METRIC_LAYER = "metric"
#: What a plan's decision takes beyond any other's, and a check in a verdict, besides names and meta.
_EXTRA_BYTES, _CHECK_BYTES = 300, 200
_json = msgspec.json.Encoder().encode


def start(register: Register, plan: Plan) -> None:
    check_takes_plans(register.settings)
    check_plan(plan)
    name = plan.experiment
    if running := register.running.get(name):
        if not isinstance(running, RunningPlan):
            raise of_the_other_kind(name, planned=False)
        check_repeat(plan, running.design, [variant.name for variant in running.standing.variants])
    elif memo := register.ended.get(name):
        if not unpack_ended(memo).plan:
            raise of_the_other_kind(name, planned=False)
    else:
        _start_new(register, plan)


def _start_new(register: Register, plan: Plan) -> None:
    tested, variants = [metric for metric in plan.metrics if metric.role != "guardrail"], plan.variants
    groups = _groups(register.settings, plan, tested)
    size = _decision_bytes(register, plan, tested)
    register.check_room(len(tested) * len(variants), size)

    weights = relative_weights([metric.role for metric in tested], [metric.weight for metric in tested])
    planned = register.procedure.start(
        [column * len(variants) for column in groups],
        weights * len(variants),
        PlanPolicy(plan.earliest),
        goals=[metric.role == "goal" for metric in tested] * len(variants),
    )
    ids = [f"{variant}/{metric.name}" for variant in variants for metric in tested]
    running = RunningPlan(register.started + 1, plan.experiment, False, dict(zip(ids, planned, strict=True)))
    for index, metric in enumerate(tested * len(variants)):
        if metric.meta is not None:
            running.set_meta(index, _json(metric.meta).decode())
    metrics = [Metric(metric.name, metric.role, metric.good, metric.margin, metric.relative) for metric in plan.metrics]
    running.adopt(
        Design(metrics, plan.split or {}, plan.earliest + 0.0, plan.harm_alpha, plan.margin_alpha),
        Labels(plan.groups, None if plan.meta is None else _json(plan.meta).decode(), plan.date),
        Standing([Variant(variant, [Result() for _ in metrics]) for variant in variants]),
        [0] * (len(groups) + 1),
    )
    register.add(running, size)
    register.note_change(running)


def _groups(settings: Settings, plan: Plan, metrics: list[PlannedMetric]) -> list[list[str]]:
    """For each of the session's layers, each metric's group; empty in the layer `hypothesis`."""
    columns = [[""] * len(metrics)] if settings.individual else []
    for layer in settings.layers:
        shared = plan.groups.get(layer, "")
        column = [each.groups.get(layer, each.name if layer == METRIC_LAYER else shared) for each in metrics]
        if not all(column):
            metric = metrics[column.index("")]
            nearest = suggestion(layer, {*plan.groups, *metric.groups} - {*settings.layers})
            raise Refusal(
                "missing_group", f"metric {shown(metric.name)}: the group in layer {shown(layer)} is missing{nearest}"
            )
        columns.append(column)
    return columns


def _decision_bytes(register: Register, plan: Plan, tested: list[PlannedMetric]) -> int:
    """The most that one decision for each hypothesis, and one verdict for each variant, can take."""
    each = register.repeated_size(plan.experiment, list(plan.groups.values()), 1) + _EXTRA_BYTES
    of_a_variant = each * (len(tested) + 1) + len(_json((plan.groups, plan.meta)))
    of_a_variant += 3 * len(_json(plan.metrics)) + _CHECK_BYTES * sum(m.role != "secondary" for m in plan.metrics)
    return of_a_variant * len(plan.variants) + len(_json(plan.variants)) * (2 * len(tested) + 1)
