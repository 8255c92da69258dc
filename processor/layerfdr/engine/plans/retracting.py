"""A `retract` record: the experiment's data were wrong, so its verdicts and what it earned are withdrawn."""

from layerfdr.engine.decision import Decision, Source
from layerfdr.engine.memos import Ended, unpack_ended
from layerfdr.engine.plans.decisions import decide_hypotheses, give_verdict
from layerfdr.engine.plans.looking import find_plan
from layerfdr.engine.plans.state import EndedPlan, RunningPlan
from layerfdr.engine.plans.validation import check_retract
from layerfdr.engine.records import Retract
from layerfdr.engine.register import Register


def retract(register: Register, record: Retract, source: Source) -> list[Decision]:
    check_retract(record)
    name, found = record.experiment, find_plan(register, record.experiment)
    decisions = _stop(register, found, source) if isinstance(found, RunningPlan) else []
    memo = unpack_ended(register.ended[name])
    plan = EndedPlan.unpack(memo.plan or b"")
    if plan.variants[0].verdict == "retracted":
        return []
    register.procedure.take_back(plan.discoveries)
    for variant in plan.variants:
        decisions.append(decision := give_verdict(register, plan.labels, variant, "retracted", source))
        decision.retraction, variant.verdict = record.reason, "retracted"
    memo.plan = plan.pack()
    register.ended[name] = memo.pack()
    for decision in decisions:
        decision.experiment, decision.date = name, record.date
    return decisions


def _stop(register: Register, running: RunningPlan, source: Source) -> list[Decision]:
    """Its hypotheses get their decisions, but its variants get no verdict."""
    register.note_change(running)
    undecided = [each for each in running.planned.values() if not each.seq]
    decisions = decide_hypotheses(register, running, undecided, True, source)
    for decision in decisions:
        decision.progress = running.progress
    register.end(running, running.progress, 0, Ended(plan=running.as_ended().pack()))
    return decisions
