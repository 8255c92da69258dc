"""The values of a `plan`, `look` or `retract`, checked. Nothing here changes anything."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import date
from math import inf, isclose, isfinite

import msgspec

from layerfdr.common.limits import MAX_RECORD_BYTES, MAX_RESULT_META_BYTES
from layerfdr.engine.records import Look, Plan, PlannedMetric, PlanRecord, Retract
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.stats.settings import SHIP, Settings
from layerfdr.stats.verdicts import Design

#: A look's estimates and standard errors, by variant and metric.
Evidence = dict[tuple[str, str], tuple[float, float]]

_GREATEST_PROGRESS = 3
_GREATEST_COUNT = 1e15
#: Not `fromisoformat`, which takes more in each version of Python: a replay must refuse the same dates.
_DATE = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)([T ]([01]\d|2[0-3]):[0-5]\d(:[0-5]\d([.,]\d{1,9})?)?(Z|[+-]([01]\d|2[0-3])(:?[0-5]\d)?)?)?",
    re.ASCII,
)
#: What a look's JSON takes besides names, with its figures in full: for itself, for a result, and for an arm's users.
_LOOK_BYTES, _RESULT_BYTES, _USERS_BYTES = 200, 96, 12
_json = msgspec.json.Encoder().encode


def check_values(record: PlanRecord) -> None:
    """All that holds in any session."""
    if isinstance(record, Plan):
        check_plan(record)
    elif isinstance(record, Look):
        evidence_in(record)
    else:
        check_retract(record)


def check_takes_plans(settings: Settings) -> None:
    if not settings.traits.takes_plans:
        raise _invalid(f"a session of {settings.method} takes no plans; they need the method portfolio")
    if SHIP in settings.layers:
        raise _invalid(
            f"a session with a layer called {shown(SHIP)} takes no plans: verdicts have a layer of that name"
        )


def check_plan(plan: Plan) -> None:
    if not plan.variants:
        raise _invalid("variants is empty; list the treatments, without the control")
    for metric in plan.metrics:
        try:
            _check_metric(metric)
        except Refusal as refusal:
            raise Refusal(refusal.code, f"metric {shown(metric.name)}: {refusal}") from None
    if not any(metric.role == "goal" or metric.margin for metric in plan.metrics):
        raise _invalid("metrics needs a goal, or a guardrail with a margin: otherwise there is nothing to show")
    if not 0 <= plan.earliest <= 1:
        raise _invalid(f"earliest must be between 0 and 1, not {plan.earliest}")
    for name, alpha in (("harm_alpha", plan.harm_alpha), ("margin_alpha", plan.margin_alpha)):
        if not 0 < alpha <= 0.5:
            raise _invalid(f"{name} must be above 0 and at most 0.5, not {alpha}")
    _check_look_fits(plan)
    _refuse_twice("variants has {} twice", plan.variants)
    _refuse_twice("metrics has {} twice", [metric.name for metric in plan.metrics])
    ids = [f"{variant}/{metric.name}" for variant in plan.variants for metric in plan.metrics]
    _refuse_twice("{} would be the id of two decisions; rename a variant or a metric", [*plan.variants, *ids])
    if plan.split is not None:
        _check_split(plan.split, plan.variants)
    _check_size(plan.meta, "meta")
    _check_date(plan.date)


def _check_metric(metric: PlannedMetric) -> None:
    if metric.good is None and metric.role != "secondary":
        raise _invalid(f"a {metric.role} needs good, which is up or down")
    if metric.margin is not None:
        if metric.role != "guardrail":
            raise _invalid(f"only a guardrail has a margin, and this is a {metric.role}")
        if not 0 < metric.margin < inf:
            raise _invalid(f"margin must be a finite number above 0, not {metric.margin}")
    if not 0.01 <= metric.weight <= 100:
        raise _invalid(f"weight must be between 0.01 and 100, not {metric.weight}")
    _check_size(metric.meta, "meta")


def _check_split(split: Mapping[str, float], variants: list[str]) -> None:
    for variant in variants:
        if variant not in split:
            raise _invalid(f"split lacks the variant {shown(variant)}{suggestion(variant, split.keys() - variants)}")
    if len(split) == len(variants):
        raise _invalid("split lacks the control; give every arm's share, and leave the control out of variants")
    for arm, share in split.items():
        if not 1 / _GREATEST_COUNT <= share <= _GREATEST_COUNT:
            raise _invalid(f"split[{shown(arm)}] must be a share above 0, not {share}")


def _check_look_fits(plan: Plan) -> None:
    variants, metrics = plan.variants, [metric.name for metric in plan.metrics]
    size = _LOOK_BYTES + len(_json((plan.session, plan.experiment, list(plan.split or ()))))
    size += len(variants) * len(metrics) * _RESULT_BYTES + len(plan.split or ()) * _USERS_BYTES
    size += len(metrics) * (len(_json(variants)) - len(variants)) + len(variants) * (len(_json(metrics)) - len(metrics))
    if size > MAX_RECORD_BYTES:
        raise Refusal(
            "too_large",
            f"a look at {len(variants):,} variants with {len(metrics):,} metrics each could take {size:,} bytes; the "
            f"limit for a record is {MAX_RECORD_BYTES:,}. Plan fewer, or shorten their names",
        )


def check_repeat(plan: Plan, design: Design, variants: Iterable[str]) -> None:
    """The plan of a running experiment may come again, with other variants or metrics, but with no other rules."""
    fixed, changes = {metric.name: metric for metric in design.metrics}, []
    for metric in plan.metrics:
        for field in ("role", "good", "margin") if metric.name in fixed else ():
            if (now := getattr(metric, field)) != (before := getattr(fixed[metric.name], field)):
                changes.append(f"{field} of {shown(metric.name)} is {shown(before)}, not {shown(now)}")
    for field in ("earliest", "harm_alpha", "margin_alpha"):
        if (now := getattr(plan, field)) != (before := getattr(design, field)):
            changes.append(f"{field} is {before}, not {now}")
    if not _same_split(design.split, plan.split or {}, variants):
        changes.append(f"split is {shown(design.split or None)}, not {shown(plan.split)}")
    if changes:
        raise Refusal(
            "conflicting_id",
            f"experiment {shown(plan.experiment)} is running under another plan: {'; '.join(changes[:5])}. "
            "Changing the rules once data have been seen would void the guarantee",
        )


def _same_split(fixed: Mapping[str, float], again: Mapping[str, float], variants: Iterable[str]) -> bool:
    """In proportion, over the planned arms that it still names, of which the control must be one."""
    if not fixed or not again:
        return not fixed and not again
    ratios = [again[arm] / share for arm, share in fixed.items() if arm in again]
    return fixed.keys() - variants <= again.keys() and isclose(min(ratios), max(ratios), rel_tol=1e-9)


def evidence_in(look: Look) -> Evidence:
    if look.progress is None:
        if look.results or not (look.stopped or look.dropped):
            raise _invalid("progress is missing; only a look that just stops or drops, with no results, may lack it")
    elif not 0 < look.progress <= _GREATEST_PROGRESS:
        raise _invalid(f"progress must be above 0 and at most 3, where 1 is the planned end, not {look.progress}")
    for arm, users in look.users.items():
        if not 0.0 <= users <= _GREATEST_COUNT:
            raise _invalid(f"users[{shown(arm)}] must be a count, not {users}")
    _check_date(look.date)
    evidence: Evidence = {}
    for result in look.results:
        estimate, std_error = result.estimate, result.std_error
        if estimate is not None and std_error is not None and 0.0 < std_error < inf and isfinite(estimate / std_error):
            evidence[result.variant, result.metric] = estimate + 0.0, std_error
        elif estimate is not None or std_error is not None:
            raise _invalid(
                f"result {shown(f'{result.variant}/{result.metric}')} needs a finite estimate and a std_error above 0, "
                f"or neither; it has {estimate} and {std_error}"
            )
    if len(evidence) < len(look.results):
        _refuse_twice("results has {} twice", [(result.variant, result.metric) for result in look.results])
    return evidence


def check_retract(retract: Retract) -> None:
    if not retract.reason.strip():
        raise _invalid("reason is empty; say what was wrong, for those who acted on the verdict")
    _check_size(retract.reason, "reason")
    _check_date(retract.date)


def _refuse_twice(message: str, names: list[str] | list[tuple[str, str]]) -> None:
    if len(set(names)) < len(names):
        raise _invalid(message.format(shown(Counter(names).most_common(1)[0][0])))


def _check_size(value: object, what: str) -> None:
    """Decisions echo it."""
    if value is not None and (size := len(_json(value))) > MAX_RESULT_META_BYTES:
        raise Refusal("too_large", f"{what} has {size} bytes; the limit in an experiment is {MAX_RESULT_META_BYTES}")


def _check_date(text: str | None) -> None:
    if text is None:
        return
    try:
        date(*map(int, match.groups()[:3] if (match := _DATE.fullmatch(text)) else (0, 0, 0)))
    except ValueError:
        raise _invalid(f"date must be as 2027-02-08 or 2027-02-08T06:00:00Z (ISO 8601), not {shown(text)}") from None


def _invalid(message: str) -> Refusal:
    return Refusal("invalid_field", message)
