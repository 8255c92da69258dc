"""The answer of `layerfdr plan`: the level that an experiment would get now, and the users and days that it needs."""

from collections.abc import Iterator
from itertools import islice
from math import ceil, floor, sqrt

import msgspec

from layerfdr.advice.question import BadQuestion, Baseline, Question
from layerfdr.advice.trial import layer_that_sets, start_on_a_copy
from layerfdr.engine import Engine
from layerfdr.engine.opening import check_chosen, layers_of, new_settings
from layerfdr.engine.plans.starting import METRIC_LAYER
from layerfdr.engine.plans.validation import check_takes_plans
from layerfdr.engine.records import Open, Plan, plan_from_arguments
from layerfdr.engine.session import Session
from layerfdr.errors import LayerFDRError, shown, suggestion
from layerfdr.sources.metric_roles import MetricRole
from layerfdr.stats import sizing
from layerfdr.stats.verdicts import Direction, PlanPolicy, relative_weights

#: More users than this are beyond any experiment, and fewer than that are too few for a normal approximation.
_MOST_USERS, _FEW_USERS, _FEW_EVENTS = 1e15, 100, 30
_COMPARED = 2000


class Need(msgspec.Struct):
    """What one metric asks for. A guardrail with no baseline has no figures."""

    metric: str
    role: str
    #: The goal's lift, or a guardrail's margin; and whether that is a share of the control.
    size: float
    relative: bool
    users_per_arm: int | None
    days: int | None


class Usual(msgspec.Struct):
    """The same sum for one two-sided test at p < 0.05, with the same power and no guardrails."""

    users_per_arm: int
    days: int | None
    lift: float | None


class Size(msgspec.Struct):
    """The level is exact, as of now. All other figures are estimates."""

    session: str
    #: True if the session does not exist, so that the plan would open it.
    new_session: bool
    goal: str
    good: Direction
    level: float
    #: The layer that offers the least, and the factor by which the groups' past has multiplied the goal's weight.
    set_by: str
    learned_factor: float
    #: The one-sided p-value below which the goal wins at the final look.
    final_p_value: float
    users_per_arm: int
    #: The variants and the control, which are equally large.
    arms: int
    #: Whole days, rounded up; None with no `users_per_day`.
    days: int | float | None
    #: As a share of the control: the one that was asked about, or the smallest that can be found in `days`.
    lift: float
    #: What was worked out, from the other.
    solved_for: str
    baseline: float
    power: float
    #: The metric that needs the most users.
    limited_by: str
    needs: list[Need]
    usual: Usual
    notes: list[str]


def size_of(question: Question, engine: Engine) -> Size:
    """`engine` has the question's session, if that exists, and is left as it is. Raises `BadQuestion`."""
    try:
        plan = _plan_of(question)
        session, running = start_on_a_copy(_ready_for(plan, question, engine), plan)
    except LayerFDRError as error:
        raise BadQuestion(str(error)) from None
    goal, design = running.planned[f"{plan.variants[0]}/{question.goal}"], running.design
    share = PlanPolicy(design.earliest).final_share
    if not (final := goal.bound * share):
        raise BadQuestion(f"session {shown(question.session)} has no budget left, so no sample is large enough")
    own = next(metric for metric in question.metrics if metric.name == question.goal)
    guardrails = [metric for metric in question.metrics if metric.margin]
    miss, sums = sizing.miss_for_each(question.power, len(guardrails)), _Sums(question, own.good == "down")

    if question.lift is None:
        users = sums.available()
        if (lift := sums.smallest_lift(users, final, miss)) is None:
            raise BadQuestion(f"with {users:,} users in each arm, no change in this rate can be found; allow more days")
        usual = Usual(users, sums.days(users), sums.smallest_lift(users, sizing.USUAL_LEVEL, 1 - question.power))
    else:
        lift, users = question.lift, sums.goal_users(question.lift, final, miss)
        fewer = sums.goal_users(lift, sizing.USUAL_LEVEL, 1 - question.power)
        usual = Usual(fewer, sums.days(fewer), lift)
    needs = [Need(question.goal, "goal", lift, True, users, sums.days(users))]
    needs += [sums.of_guardrail(each, design.margin_alpha * share, miss) for each in guardrails]
    most = max(needs, key=lambda need: need.users_per_arm or 0)
    if question.lift is not None:
        users = most.users_per_arm or users

    goals = [metric for metric in plan.metrics if metric.role == "goal"]
    weights = relative_weights([metric.role for metric in goals], [metric.weight for metric in goals])
    learned = goal.weight / weights[[metric.name for metric in goals].index(question.goal)]
    days = sums.days(users) if question.days is None else question.days if question.days % 1 else int(question.days)
    size = Size(
        question.session, not engine.status(question.session), question.goal, "down" if lift < 0 else "up", goal.bound,
        layer_that_sets(session, goal), learned, final, users, question.variants + 1, days, lift,
        "lift" if question.lift is None else "users", question.baseline.mean, question.power, most.metric, needs, usual,
        list(question.notes),
    )  # fmt: skip
    size.notes += [*_notes_on_groups(question, engine.session(question.session)), *_notes_on(size, question, session)]
    return size


def _plan_of(question: Question) -> Plan:
    return plan_from_arguments(
        question.session,
        "trial",
        [metric.as_planned(of_arms=True) for metric in question.metrics],
        variants=[str(number) for number in range(1, question.variants + 1)],
        groups=question.groups,
        **question.rules,
    )


def _ready_for(plan: Plan, question: Question, engine: Engine) -> Engine:
    """That engine; or, for a session that does not exist, one in which it has the settings that were asked for."""
    if not engine.status(plan.session):
        engine = Engine()
        engine.apply(Open(plan.session, new_settings(Plan, layers_of(plan), question.settings)))
    elif session := engine.open.get(plan.session):
        check_takes_plans(session.settings)
        check_chosen(plan.session, session.settings, question.settings)
        for layer in session.settings.layers:
            if layer != METRIC_LAYER and layer not in plan.groups:
                nearest = suggestion(layer, plan.groups.keys() - session.settings.layers)
                cause = f"session {shown(plan.session)} has the layer {shown(layer)}, so give the experiment's group"
                raise BadQuestion(f"{cause} there, as {layer}=NAME (--group, on the command line){nearest}")
    return engine


class _Sums:
    """The formulas of `stats/sizing.py`, in a question's units and in whole users and days."""

    def __init__(self, question: Question, down: bool) -> None:
        self._question, self._down, self._arms = question, down, question.variants + 1

    def days(self, users: int) -> int | None:
        per_day = self._question.users_per_day
        return _rounded_up(users * self._arms / per_day, "days") if per_day else None

    def available(self) -> int:
        question = self._question
        assert question.days
        assert question.users_per_day
        if (users := floor(question.days * question.users_per_day / self._arms)) < 2:
            raise BadQuestion("that is fewer than two users in each arm; allow more days")
        return users

    def goal_users(self, lift: float, level: float, miss: float) -> int:
        baseline = self._question.baseline
        change = abs(baseline.mean) * lift
        return _users(baseline.sd or sizing.sd_of_rates(baseline.mean, baseline.mean + change), change, level, miss)

    def smallest_lift(self, users: int, level: float, miss: float) -> float | None:
        """None if a rate would have to leave the range from 0 to 1."""
        baseline = self._question.baseline
        if baseline.sd:
            change = sizing.smallest_effect(baseline.sd, users, level, miss)
        else:
            rate = 1 - baseline.mean if self._down else baseline.mean
            if (change := sizing.smallest_rise(rate, users, level, miss)) > 1 - rate:
                return None
        lift = change / abs(baseline.mean)
        return (-lift if self._down else lift) if lift < _MOST_USERS else None

    def of_guardrail(self, metric: MetricRole, level: float, miss: float) -> Need:
        """For a variant that leaves it as it is."""
        assert metric.margin
        need = Need(metric.name, metric.role, metric.margin, not metric.absolute, None, None)
        if baseline := self._question.baselines.get(metric.name):
            sd, margin = _sd_of(baseline), metric.margin
            if need.relative:  # such a margin scales the noisy control, and a table's errors allow for that
                sd, margin = sd * (1 + margin), margin * abs(baseline.mean)
            need.users_per_arm = _users(sd, margin, level, miss)
            need.days = self.days(need.users_per_arm)
        return need


def _sd_of(baseline: Baseline) -> float:
    return baseline.sd or sqrt(baseline.mean * (1 - baseline.mean))


def _users(sd: float, effect: float, level: float, miss: float) -> int:
    return max(2, _rounded_up(sizing.users_per_arm(sd, effect, level, miss) if effect else _MOST_USERS, "users"))


def _rounded_up(number: float, what: str) -> int:
    if not number < _MOST_USERS:
        raise BadQuestion(f"that would take more than {_MOST_USERS:.0e} {what}; check the figures and their units")
    return ceil(number)


def _notes_on_groups(question: Question, session: Session | None) -> Iterator[str]:
    """A misspelt group would get the level of one with no past."""
    if not session:
        return
    for layer in question.groups.keys() - session.settings.layers:
        yield f"The session has no layer {shown(layer)}, so that group does not change the level."
    groups = {METRIC_LAYER: question.goal} | question.groups
    for _, layer, table in session.procedure.learning.tables if session.procedure.learning else ():
        if (group := groups[layer]) not in table and (nearest := suggestion(group, islice(table, _COMPARED))):
            yield f"The {layer} {shown(group)} has no past in this session{nearest}"


def _notes_on(size: Size, question: Question, session: Session) -> Iterator[str]:
    for need in size.needs[1:]:
        if need.users_per_arm is None:
            yield (
                f"The guardrail {shown(need.metric)} may need more users than this. To size it, give its rate, or its "
                "mean and sd."
            )
        elif need.users_per_arm > size.users_per_arm:
            yield (
                f"The guardrail {shown(need.metric)} needs {need.days:,} days to be shown within its margin. With "
                "fewer, a variant that wins will often get the verdict Review, and not Ship."
            )
    if size.level < sizing.LOW_SHARE * session.settings.alpha:
        yield "This level is low. The session's review shows where its budget has gone."
    rate = question.baseline.mean if question.baseline.sd is None else None
    if size.users_per_arm < _FEW_USERS or (rate and size.users_per_arm * min(rate, 1 - rate) < _FEW_EVENTS):
        yield "With so few users or events, estimates are far from normal, and this sum is rough. Allow more."
    elif size.days and size.days < 7 and size.solved_for == "users":
        yield "Users often behave differently at weekends, so consider running for a whole week."
