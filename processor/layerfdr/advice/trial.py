"""The levels that a plan would get now, found by starting it on a copy of its session."""

from collections.abc import Collection

from layerfdr.engine import Engine
from layerfdr.engine.plans.state import RunningPlan
from layerfdr.engine.records import Plan
from layerfdr.engine.session import Session
from layerfdr.errors import Refusal
from layerfdr.stats.looks import Planned
from layerfdr.stats.settings import HYPOTHESIS, SHIP


def start_on_a_copy(engine: Engine, plan: Plan) -> tuple[Session, RunningPlan]:
    """The copy, and the plan in it. The plan opens a session that `engine` lacks. Raises what a real one would meet."""
    copy, name = Engine(), plan.session
    if status := engine.status(name):
        session = engine.open.get(name)
        groups = {*plan.groups.values(), *(metric.name for metric in plan.metrics)}
        copy.put(name, status, session and _copy_of(session, groups))
    if isinstance(refusal := copy.apply(plan), Refusal):
        raise refusal
    running = copy.open[name].experiments.running[plan.experiment]
    assert isinstance(running, RunningPlan)
    return copy.open[name], running


def _copy_of(session: Session, groups: Collection[str]) -> Session:
    """With its counters, and all that it knows of these groups. No level depends on anything else."""
    copy = Session.from_settings(session.name, session.settings)
    copy.procedure.load(session.procedure.dump())
    for table, original in zip(copy.procedure.tables, session.procedure.tables, strict=True):
        table.update({group: entry for group in groups if (entry := original.get(group)) is not None})
    return copy


def layer_that_sets(session: Session, goal: Planned) -> str:
    """Of several that offer the same level, one that all groups share explains the most."""
    layers = [*session.settings.all_layers, SHIP]
    lowest = [layer for layer, level in zip(layers, goal.levels, strict=True) if level == goal.bound]
    return next((layer for layer in (SHIP, HYPOTHESIS) if layer in lowest), lowest[0])
