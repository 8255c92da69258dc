"""What `layerfdr plan` is asked, from the text of its flags, of a query or of a form."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isfinite
from typing import Any

from layerfdr.errors import LayerFDRError, shown, suggestion
from layerfdr.sources.metric_roles import NONE, MetricRole, MetricRoles

#: The fields that have one value. A query has them under these names, and the command as flags with hyphens.
SINGLE = (
    "session", "goal", "rate", "mean", "sd", "lift", "days", "users_per_day", "variants", "power", "earliest",
    "margin_alpha", "alpha",
)  # fmt: skip
#: Those that may be repeated.
REPEATED = ("group", "guardrail", "secondary")
GUARDRAIL_FIELDS = ("margin", "rate", "mean", "sd")
_MOST_VARIANTS, _LARGEST = 100, 1e15


class BadQuestion(LayerFDRError):
    pass


@dataclass(frozen=True)
class Baseline:
    """A metric in the control, for each user. A rate has no `sd` of its own."""

    mean: float
    sd: float | None = None


@dataclass(frozen=True)
class Question:
    session: str
    groups: dict[str, str]
    goal: str
    baseline: Baseline
    #: One of these two is given. The lift is a share of the baseline, and is negative for a fall.
    lift: float | None
    days: float | None
    #: Over all arms.
    users_per_day: float | None
    variants: int
    power: float
    #: All of the plan's, the goal among them.
    metrics: list[MetricRole]
    #: Of those guardrails whose baseline is known.
    baselines: dict[str, Baseline]
    #: The plan's `earliest` and `margin_alpha`, and a new session's settings, where they are given.
    rules: dict[str, float]
    settings: dict[str, float]
    notes: list[str] = field(default_factory=list)


class _Fields:
    """Text by name. An empty one counts as missing, since a form sends them all."""

    def __init__(self, values: Mapping[str, Any], prefix: str) -> None:
        self._values, self._prefix = values, prefix

    def name(self, key: str) -> str:
        return self._prefix + key.replace("_", "-" if self._prefix == "--" else " ")

    def text(self, key: str) -> str:
        return str(self._values.get(key) or "").strip()

    def number(self, key: str, low: float = -_LARGEST, high: float = _LARGEST, must: str = "a number") -> float | None:
        """Strictly between `low` and `high`. A % sign divides by 100."""
        if not (text := self.text(key)):
            return None
        try:
            number = float(text.removesuffix("%").replace("−", "-")) / (100 if text.endswith("%") else 1)
        except ValueError:
            number = inf
        if not (isfinite(number) and low < number < high):
            hint = "; write it with no comma" * ("," in text)
            raise BadQuestion(f"{self.name(key)} must be {must}, not {shown(text)}{hint}")
        return number

    def positive(self, key: str) -> float | None:
        return self.number(key, 0, must="a number above 0")

    def share(self, key: str) -> float | None:
        """Of a baseline. A bare 3 could mean 3%, or 300%, or the metric's own units."""
        number, text = self.number(key, must="a share, such as 3% or 0.03"), self.text(key)
        if number is not None and abs(number) >= 1 and not text.endswith("%"):
            raise BadQuestion(f"{self.name(key)} is a share of the control; if you mean {text}%, write the % sign")
        return number

    def baseline(self) -> Baseline | None:
        rate = self.number("rate", 0, 1, "between 0 and 1, such as 0.05 or 5%")
        mean, sd = self.number("mean"), self.positive("sd")
        if rate is not None and (mean is not None or sd is not None):
            raise BadQuestion(f"give {self.name('rate')}, or else {self.name('mean')} and {self.name('sd')}; not both")
        if (mean is None) != (sd is None):
            raise BadQuestion(f"{self.name('mean')} and {self.name('sd')} go together; give both")
        return Baseline(rate) if rate else None if mean is None else Baseline(mean, sd)


def read_question(values: Mapping[str, Any], prefix: str = "", roles: MetricRoles | None = None) -> Question:
    """`values` has text for each of `SINGLE`, and a list for each of `REPEATED`. Messages put `prefix` before a name.

    `roles` come from a file of metrics, of which `values["experiment"]` picks the rows.
    """
    fields, notes = _Fields(values, prefix), list[str]()
    name = fields.name
    if (baseline := fields.baseline()) is None:
        raise BadQuestion(f"give the goal's value in the control: {name('rate')}, or {name('mean')} and {name('sd')}")
    lift, days, users_per_day = fields.share("lift"), fields.positive("days"), fields.positive("users_per_day")
    if (lift is None) == (days is None):
        raise BadQuestion(
            f"give either {name('lift')}, to learn how long it takes, or {name('days')}, to learn the smallest lift"
        )
    if days and not users_per_day:
        raise BadQuestion(f"{name('days')} needs {name('users_per_day')}")
    if lift == 0 or baseline.mean == 0:
        raise BadQuestion(f"a lift is a share of the control, so neither {name('lift')} nor {name('mean')} can be 0")
    if lift and baseline.sd is None and not 0 <= baseline.mean * (1 + lift) <= 1:
        raise BadQuestion(f"a rate of {baseline.mean:g} cannot change by {fields.text('lift')}")
    variants = fields.number("variants", 0, _MOST_VARIANTS + 1, must := f"a whole number up to {_MOST_VARIANTS}") or 1
    if variants % 1:
        raise BadQuestion(f"{name('variants')} must be {must}, not {variants:g}")
    power = fields.number("power", 0.0999, 0.99991, "from 0.1 to 0.9999, such as 0.8 or 80%") or 0.8

    goal, metrics = _with_goal(fields, roles, lift, notes)
    baselines: dict[str, Baseline] = {}
    for each in values.get("guardrail") or ():
        guardrail, own = _guardrail(each, metrics)
        metrics[guardrail.name] = guardrail
        baselines |= {guardrail.name: own} if own else {}
    for each in filter(None, map(str.strip, ",".join(values.get("secondary") or ()).split(","))):
        if metrics.setdefault(each, MetricRole(each, "secondary")).role != "secondary":
            raise BadQuestion(f"{shown(each)} is a {metrics[each].role}, so it cannot be a secondary metric too")
    rules, settings = (
        {key: number for key in keys if (number := fields.number(key)) is not None}
        for keys in (("earliest", "margin_alpha"), ("alpha",))
    )
    return Question(
        values.get("session") or "default", _groups(values.get("group") or (), name("group")), goal, baseline,
        lift and abs(lift) * (-1 if metrics[goal].good == "down" else 1), days, users_per_day, int(variants), power,
        list(metrics.values()), baselines, rules, settings, notes,
    )  # fmt: skip


def _groups(pairs: Iterable[str], what: str) -> dict[str, str]:
    groups: dict[str, str] = {}
    for pair in pairs:
        layer, _, group = (part.strip() for part in pair.partition("="))
        if not (layer and group):
            raise BadQuestion(f"write {what} as LAYER=GROUP, such as team=payments, not {shown(pair)}")
        if groups.setdefault(layer, group) != group:
            raise BadQuestion(f"{what} names two groups in the layer {shown(layer)}; an experiment has one")
    return groups


def _with_goal(
    fields: _Fields, roles: MetricRoles | None, lift: float | None, notes: list[str]
) -> tuple[str, dict[str, MetricRole]]:
    """The goal's name, and the plan's metrics by name: the goal, and all that the file gives this experiment."""
    goal, experiment = fields.text("goal"), fields.text("experiment")
    metrics = {each.name: each for each in roles.planned(experiment, roles.names)} if roles else {}
    if experiment and experiment not in (named := roles.experiments if roles else ()):
        notes.append(
            f"No row of --metrics names the experiment {shown(experiment)}{suggestion(experiment, named) or '.'}"
        )
    goals = [each.name for each in metrics.values() if each.role == "goal"]
    if not goal:
        if len(goals) != 1:
            raise BadQuestion(f"give {fields.name('goal')}, the name of the metric that should improve")
        goal = goals[0]
    if (row := roles and roles.of(experiment, goal)) and row.role != "goal":
        role = "leaves it out" if row.role == NONE else f"gives it the role {row.role}"
        raise BadQuestion(f"{shown(goal)} cannot be the goal, since --metrics {role}")
    if goal not in metrics:
        if goals:
            notes.append(
                f"--metrics lacks {shown(goal)}, so it was added as one more goal{suggestion(goal, goals) or '.'}"
            )
        metrics = {goal: MetricRole(goal, "goal", "down" if lift and lift < 0 else "up"), **metrics}
    elif lift and lift < 0 and metrics[goal].good == "up":
        raise BadQuestion(f"{fields.name('lift')} is a fall, but --metrics says that up is good for {shown(goal)}")
    return goal, metrics


def _guardrail(given: str | Mapping[str, str], metrics: Mapping[str, MetricRole]) -> tuple[MetricRole, Baseline | None]:
    """From `latency:margin=2%,mean=320,sd=150`, or from a form's fields. The margin may come from the file."""
    values = _guardrail_fields(given) if isinstance(given, str) else given
    if not (name := values.get("name", "").strip()):
        raise BadQuestion("a guardrail needs a name")
    fields, known = _Fields(values, ""), metrics.get(name)
    if known and known.role != "guardrail":
        raise BadQuestion(f"{shown(name)} is a {known.role} metric, so it cannot be a guardrail too")
    try:
        margin, baseline = fields.share("margin"), fields.baseline()
    except BadQuestion as error:
        raise BadQuestion(f"guardrail {shown(name)}: {error}") from None
    guardrail = known or MetricRole(name, "guardrail", "down")
    if margin is not None:
        guardrail = replace(guardrail, margin=margin, absolute=False)
    if not guardrail.margin or guardrail.margin < 0:
        nearest = suggestion(name, metrics.keys() - {name})
        raise BadQuestion(f"guardrail {shown(name)} needs a margin above 0, such as 2%, to be sized{nearest}")
    if baseline and not (baseline.mean or guardrail.absolute):
        raise BadQuestion(f"guardrail {shown(name)}: its margin is a share of its mean, so that cannot be 0")
    return guardrail, baseline


def _guardrail_fields(text: str) -> dict[str, str]:
    name, _, rest = text.rpartition(":") if "=" in text else (text, "", "")
    pairs: Sequence[tuple[str, str, str]] = [part.strip().partition("=") for part in rest.split(",") if part.strip()]
    if not name or any(key not in GUARDRAIL_FIELDS or not value for key, _, value in pairs):
        raise BadQuestion(
            f"write a guardrail as latency:margin=2%,mean=320,sd=150 or errors:margin=5%,rate=0.01, not {shown(text)}"
        )
    return {"name": name} | {key: value for key, _, value in pairs}
