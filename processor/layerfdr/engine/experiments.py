"""`experiment` records: their starts, looks and ends. A record is checked whole before it changes anything."""

from operator import attrgetter

import msgspec

from layerfdr.engine.decision import Decision, Source
from layerfdr.engine.decision_builders import look_at, of_planned, of_unplanned
from layerfdr.engine.memos import Ended, check_after_end, one_shot_memo, unpack_ended
from layerfdr.engine.records import Experiment, Result
from layerfdr.engine.register import Register, of_the_other_kind
from layerfdr.engine.running import Running
from layerfdr.engine.sides import on_fixed_sides, side_given
from layerfdr.engine.validation import Admitted, admit_experiment, planned_groups
from layerfdr.errors import Refusal, shown
from layerfdr.stats.looks import Planned
from layerfdr.stats.policies import Policy, policy_of

_index = attrgetter("index")
_json = msgspec.json.Encoder().encode


def preview(register: Register, record: Experiment) -> dict[str, float]:
    admit_experiment(register.settings, record)
    groups = planned_groups(register.settings, record)
    planned = register.procedure.preview(groups, _weights(record), policy_of(record.always_valid))
    return {result.id: each.bound for result, each in zip(record.results, planned, strict=True)}


def take(register: Register, record: Experiment, source: Source) -> list[Decision]:
    admitted, name, progress = admit_experiment(register.settings, record), record.experiment, record.progress + 0.0
    if memo := register.ended.get(name):
        if (ended := unpack_ended(memo)).plan:
            raise of_the_other_kind(name, planned=True)
        check_after_end(name, ended, progress, admitted.fingerprint)
        return []
    ends, running = record.ends, register.running.get(name)
    if running and type(running) is not Running:
        raise of_the_other_kind(name, planned=True)
    first = running is None
    policy = policy_of((running or record).always_valid, one_shot=first and progress >= 1)
    results, p_values = record.results, admitted.p_values
    if running is None:
        running, late = _start(register, record, admitted, policy, ends), []
    else:
        if running.sides:
            results, p_values = on_fixed_sides(results, p_values, running.sides)
        late = _continue(register, running, record, admitted, ends)
    if not ends and len(running.sides) < len(running.ids) and record.obeys("fixed_sides"):
        _fix_sides(running, results)
    if not (first and ends):
        register.note_change(running)

    share = policy.share(progress, running.progress)
    looked_at = _look(running, results, p_values, share) if share else []
    if first or ends:
        looked_at = [each for each in running.planned.values() if not each.seq]
    decisions = _review(register, running, looked_at, policy, ends, source) if looked_at else []
    for result in late:
        seq = register.procedure.next_seq()
        decisions.append(of_unplanned(register.session, register.settings, result.id, seq, source, result.meta))
    for decision in decisions:
        decision.experiment, decision.progress = name, progress
    if ends:
        outcomes = one_shot_memo(running.ids, decisions) if first and decisions else None
        register.end(running, progress, admitted.fingerprint, Ended(one_shot=outcomes))
    else:
        running.reach(progress, admitted.fingerprint)
    return decisions


def _start(register: Register, record: Experiment, admitted: Admitted, policy: Policy, ends: bool) -> Running:
    settings, results = register.settings, record.results
    groups = planned_groups(settings, record)
    shared = [record.groups.get(layer) for layer in settings.layers]
    size = register.repeated_size(record.experiment, shared, len(results))
    if not ends:  # otherwise the record's own limit bounds the rest
        size += _own_size(results, admitted)
    register.check_room(0 if ends else len(results), size)

    planned = register.procedure.start(groups, _weights(record), policy)
    by_id = {results[each.index].id: each for each in planned}
    running = Running(register.started + 1, record.experiment, record.always_valid, by_id)
    for id, text in admitted.metas.items():
        running.set_meta(by_id[id].index, text)
    register.add(running, size)
    return running


def _continue(register: Register, running: Running, record: Experiment, admitted: Admitted, ends: bool) -> list[Result]:
    """Takes in all of a look but its evidence. Returns the unplanned results that are new."""
    if running.always_valid and admitted.p_values and not record.always_valid:
        raise Refusal(
            "invalid_field",
            f"experiment {shown(running.name)} started always_valid, so each record with evidence must say so: "
            "ordinary p-values would void the guarantee",
        )
    planned, size = running.planned, 0
    late = [result for result in record.results if result.id not in planned and result.id not in running.late]
    if late:
        size = register.repeated_size(running.name, (), len(late)) + _own_size(late, admitted)
    metas = {}
    for id, text in admitted.metas.items():
        if (each := planned.get(id)) and not each.seq and running.is_new_meta(each.index, text, record.progress):
            metas[each.index] = text
            size += _size_of_text(text) - _size_of_text(running.metas.get(each.index, ("",))[0])
    register.check_room(0 if ends else len(late), size)

    for index, text in metas.items():
        running.set_meta(index, text)
    for result in late:
        running.add_late(result.id)
    register.hold(running, len(late), size)
    return late


def _fix_sides(running: Running, results: list[Result]) -> None:
    if giving := [each for each in results if each.alternative or each.p_value is None]:  # a bare p-value gives none
        running.fix_sides({each.id: side for each in giving if (side := side_given(each))})


def _review(
    register: Register, running: Running, hypotheses: list[Planned], policy: Policy, ends: bool, source: Source
) -> list[Decision]:
    session, settings, procedure, decisions = register.session, register.settings, register.procedure, []
    for each, discovery in procedure.review(hypotheses, policy, ends):
        id, meta = running.ids[each.index], running.meta(each.index) if running.metas else None
        decisions.append(of_planned(session, settings, procedure, id, each, discovery, source, meta))
    if decisions:
        register.hold(running, -len(decisions), 0)
    if not ends:
        running.changed.update([f"look.{each.index}" for each in hypotheses if each.best or each.seq])
    return decisions


def _weights(record: Experiment) -> list[float]:
    return [result.weight or 1.0 for result in record.results]


def _own_size(results: list[Result], admitted: Admitted) -> int:
    metas = sum(_size_of_text(admitted.metas.get(result.id, "")) for result in results) if admitted.metas else 0
    return metas + len(_json([(result.id, result.groups) for result in results]))


def _size_of_text(text: str) -> int:
    return len(text.encode())


def _look(running: Running, results: list[Result], p_values: dict[str, float], share: float) -> list[Planned]:
    """The undecided hypotheses whose best look this is, in the start's order."""
    planned = running.planned.get
    bettered = [
        each
        for result in results
        if result.id in p_values
        and (each := planned(result.id)) is not None
        and not each.seq
        and each.take(look_at(result, p_values[result.id], share))
    ]
    bettered.sort(key=_index)
    return bettered
