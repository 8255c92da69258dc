"""A `look` record, taken through the steps of `stats/verdicts.py`. It is checked whole before it changes anything."""

from collections.abc import Collection
from itertools import zip_longest

from layerfdr.engine.decision import Decision, Source
from layerfdr.engine.decision_builders import of_unplanned
from layerfdr.engine.memos import Ended, check_after_end, evidence_fingerprint, unpack_ended
from layerfdr.engine.plans.decisions import decide_hypotheses, give_verdict
from layerfdr.engine.plans.state import EndedPlan, RunningPlan
from layerfdr.engine.plans.validation import Evidence, evidence_in
from layerfdr.engine.records import Look
from layerfdr.engine.register import Register, of_the_other_kind
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.stats import verdicts
from layerfdr.stats.verdicts import Step, Verdict

_NAMED = 10


def find_plan(register: Register, name: str) -> RunningPlan | Ended:
    found = register.running.get(name) or ((memo := register.ended.get(name)) and unpack_ended(memo))
    if isinstance(found, RunningPlan) or (isinstance(found, Ended) and found.plan):
        return found
    raise of_the_other_kind(name, planned=False) if found else no_plan(name, register.running)


def no_plan(name: str, running: Collection[str] = ()) -> Refusal:
    """The others are too many to compare with in a large session."""
    nearest = suggestion(name, running) if len(running) <= 200 else ""
    return Refusal("invalid_field", f"experiment {shown(name)} has no plan in this session{nearest}")


def verdicts_of(register: Register, name: str) -> dict[str, Verdict | None]:
    """Of each variant of a plan that is running or has ended."""
    found = find_plan(register, name)
    variants = (
        found.standing.variants if isinstance(found, RunningPlan) else EndedPlan.unpack(found.plan or b"").variants
    )
    return {variant.name: variant.verdict for variant in variants}


def look(register: Register, record: Look, source: Source) -> list[Decision]:
    evidence, running = evidence_in(record), find_plan(register, record.experiment)
    if isinstance(running, Ended):
        check_after_end(record.experiment, running, record.progress or 0.0, look_fingerprint(evidence))
        return []
    step, dropping = _step(running, record, evidence), set(record.dropped)
    if verdicts.must_be_complete(step, record.stopped):
        _check_complete(running, evidence, dropping)
    figures = list(map(evidence.get, running.keys)) if step.uses_evidence else []
    has_unplanned = figures and len(figures) - figures.count(None) < len(evidence)
    late = _unplanned(running, evidence) if has_unplanned else []
    if late:
        size = register.repeated_size(running.name, (), len(late)) + 6 * sum(len(id.encode()) for id in late)
        register.check_room(0 if step.ends else len(late), size)
        register.hold(running, len(late), size)

    if not (step.counts or step.ends or dropping):
        return []
    register.note_change(running)
    decisions = _advance(register, running, record, step, figures, late, source)
    progress = record.progress or running.progress
    for decision in decisions:
        decision.experiment, decision.progress, decision.date = running.name, progress, record.date
    if step.ends:
        register.end(running, progress, look_fingerprint(evidence), Ended(plan=running.as_ended().pack()))
    elif step.counts:
        running.reach(progress, look_fingerprint(evidence))
    return decisions


def look_fingerprint(evidence: Evidence) -> int:
    return evidence_fingerprint(sorted(evidence.items()))


def _step(running: RunningPlan, record: Look, evidence: Evidence) -> Step:
    design, standing, progress = running.design, running.standing, record.progress or 0.0
    if record.dropped:
        names = [variant.name for variant in standing.variants]
        for name in record.dropped:
            if name not in names:
                cause = f"dropped names {shown(name)}, which is no variant of this plan{suggestion(name, names)}"
                raise Refusal("invalid_field", cause)
    users = {}
    if design.split and verdicts.counts(standing, progress):
        try:
            users = {arm: record.users[arm] for arm in verdicts.tested_arms(design, standing, record.dropped)}
        except KeyError as error:
            if evidence:
                arm = error.args[0]
                cause = f"the plan has a split, so a look with evidence needs users; it lacks those of {shown(arm)}"
                cause += suggestion(arm, record.users.keys() - design.split.keys())
                raise Refusal("invalid_field", cause) from None
    return verdicts.step_of(design, standing, progress, record.stopped, users)


def _check_complete(running: RunningPlan, evidence: Evidence, dropping: Collection[str]) -> None:
    metrics = running.design.metrics
    lacking = [
        f"{variant.name}/{metrics[index].name}"
        for variant, row in zip(running.standing.variants, running.rows, strict=True)
        if not (variant.verdict or variant.name in dropping)
        for index in verdicts.awaited(running.design, variant, row)
        if (variant.name, metrics[index].name) not in evidence
    ]
    if lacking:
        more = f" and {len(lacking) - _NAMED:,} more" * (len(lacking) > _NAMED)
        raise Refusal(
            "invalid_field",
            f"the final look at {shown(running.name)} lacks evidence for {', '.join(map(shown, lacking[:_NAMED]))}"
            f"{more}, so the experiment stays open. Send the look again in full; to end it without them, drop those "
            "variants or stop it",
        )


def _unplanned(running: RunningPlan, evidence: Evidence) -> list[str]:
    """The ids of the results that the plan did not have, and that have had no decision."""
    variants = {variant.name for variant in running.standing.variants}
    metrics = {metric.name for metric in running.design.metrics}
    ids = [f"{variant}/{metric}" for variant, metric in evidence if variant not in variants or metric not in metrics]
    for id in ids:
        if id in running.planned or id in variants:
            raise Refusal("invalid_field", f"a result that the plan lacks has the id {shown(id)}, which the plan uses")
    return [id for id in dict.fromkeys(ids) if id not in running.late]


def _advance(
    register: Register,
    running: RunningPlan,
    record: Look,
    step: Step,
    figures: list[tuple[float, float] | None],
    late: list[str],
    source: Source,
) -> list[Decision]:
    """Steps 2 to 4. `figures` has the evidence of each of the plan's results, or is empty if none is to be used."""
    design, standing = running.design, running.standing
    running.changed.add("standing")
    if step.counts:
        standing.counted, standing.skewed = step.progress, step.skewed
        running.users = {arm: record.users[arm] for arm in design.split if arm in record.users}
        running.last_date = record.date or running.last_date
    for variant in standing.variants if record.dropped else ():
        variant.dropped |= variant.name in record.dropped

    alarm_below, take_evidence, to_review = verdicts.alarm_level(design, step), verdicts.take_evidence, []
    ends = step.ends
    for (metric, result, each), pair in zip_longest(running.cells, figures):
        counted = pair and take_evidence(design, step, alarm_below, metric, result, pair[0], pair[1])
        if each is not None and not each.seq and ((counted and each.take(counted)) or ends or each.bound > 1):
            to_review.append(each)

    decisions = decide_hypotheses(register, running, to_review, step.ends, source) if to_review else []
    for id in late:
        running.add_late(id)
        seq = register.procedure.next_seq()
        decisions.append(of_unplanned(register.session, register.settings, id, seq, source, None))

    for index, variant in enumerate(standing.variants):
        if verdict := verdicts.next_verdict(design, variant, running.has_won(index), step):
            if verdict == "ship" and not running.discoveries[-1]:  # only one variant is deployed
                running.discoveries[-1] = 1
                register.procedure.count_ship()
            decisions.append(give_verdict(register, running.labels, running.summary(index), verdict, source))
            variant.verdict = verdict
    return decisions
