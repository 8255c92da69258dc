"""A session's experiments: their starts, looks and ends. A record is checked whole before it changes anything."""

from collections.abc import Iterable, Sequence
from operator import attrgetter

import msgspec

from layerfdr.common.limits import MAX_DECISION_BYTES, MAX_UNDECIDED
from layerfdr.engine import decision_builders
from layerfdr.engine.decision import Decision
from layerfdr.engine.memos import Ended, check_after_end, one_shot_memo
from layerfdr.engine.records import Experiment, Result
from layerfdr.engine.running import Running
from layerfdr.engine.validation import Admitted, admit_experiment, planned_groups
from layerfdr.errors import Refusal, shown
from layerfdr.stats.looks import Planned
from layerfdr.stats.policies import Policy, policy_of
from layerfdr.stats.procedure import Procedure
from layerfdr.stats.settings import Settings

Source = dict[str, int] | None

#: What a decision takes, and each layer in it, besides names and meta.
_FIXED_BYTES, _LAYER_BYTES = 400, 130
_index = attrgetter("index")
_json = msgspec.json.Encoder().encode


class Experiments:
    __slots__ = (
        "_decision_bytes",
        "_held",
        "_procedure",
        "_session",
        "_settings",
        "ended",
        "journal",
        "running",
        "started",
    )

    def __init__(self, session: str, settings: Settings, procedure: Procedure) -> None:
        self._session, self._settings, self._procedure = session, settings, procedure
        self.started = 0
        #: In the order of their starts.
        self.running: dict[str, Running] = {}
        #: The memos of the others. A worker keeps these on disk, and puts here only those that a batch names.
        self.ended: dict[str, bytes] = {}
        #: If a store has put a mapping here: by number, the experiments that have run and had a record since.
        self.journal: dict[int, Running] | None = None
        self._held = self._decision_bytes = 0

    def resume(self, stored: Iterable[Running]) -> None:
        for running in sorted(stored, key=attrgetter("number")):
            self.running[running.name] = running
            self._held += running.held
            self._decision_bytes += running.decision_bytes

    def knows(self, name: str) -> bool:
        return name in self.running or name in self.ended

    def preview(self, record: Experiment) -> dict[str, float]:
        admit_experiment(self._settings, record)
        planned = self._procedure.preview(planned_groups(self._settings, record), _weights(record), policy_of(False))
        return {result.id: each.bound for result, each in zip(record.results, planned, strict=True)}

    def take(self, record: Experiment, source: Source = None) -> list[Decision]:
        admitted, name, progress = admit_experiment(self._settings, record), record.experiment, record.progress + 0.0
        if memo := self.ended.get(name):
            check_after_end(name, memo, progress, admitted.fingerprint)
            return []
        ends, running = record.stopped or progress >= 1, self.running.get(name)
        first = running is None
        policy = policy_of((running or record).always_valid, one_shot=first and progress >= 1)
        if running is None:
            running, late = self._start(record, admitted, policy, ends), []
        else:
            late = self._continue(running, record, admitted, ends)
        if self.journal is not None and not (first and ends):
            self.journal[running.number] = running

        share = policy.share(progress, running.progress)
        looked_at = _look(running, record.results, admitted.p_values, share) if share else []
        if first or ends:
            looked_at = [each for each in running.planned.values() if not each.seq]
        decisions = self._review(running, looked_at, policy, ends, source) if looked_at else []
        for result in late:
            self._procedure.decided = seq = self._procedure.decided + 1
            decisions.append(
                decision_builders.of_unplanned(self._session, self._settings, result.id, seq, source, result.meta)
            )
        for decision in decisions:
            decision.experiment, decision.progress = name, progress
        if ends:
            outcomes = one_shot_memo(running.ids, decisions) if first and decisions else None
            self._end(running, progress, admitted.fingerprint, outcomes)
        else:
            running.reach(progress, admitted.fingerprint)
        return decisions

    def stop_all(self, source: Source) -> list[Decision]:
        """As `close` does."""
        decisions = []
        for running in list(self.running.values()):
            stop = Experiment("experiment", self._session, running.name, [], progress=running.progress, stopped=True)
            decisions += self.take(stop, source)
        return decisions

    def _start(self, record: Experiment, admitted: Admitted, policy: Policy, ends: bool) -> Running:
        settings, results = self._settings, record.results
        groups = planned_groups(settings, record)
        shared = [record.groups.get(layer) for layer in settings.layers]
        size = self._repeated_size(record.experiment, shared, len(results))
        if not ends:  # otherwise the record's own limit bounds the rest
            size += _own_size(results, admitted)
        self._check_room(0 if ends else len(results), size)

        planned = self._procedure.start(groups, _weights(record), policy)
        self.started += 1
        by_id = {results[each.index].id: each for each in planned}
        self.running[record.experiment] = running = Running(self.started, record.experiment, record.always_valid, by_id)
        for id, text in admitted.metas.items():
            running.set_meta(by_id[id].index, text)
        self._hold(running, len(results), size)
        return running

    def _continue(self, running: Running, record: Experiment, admitted: Admitted, ends: bool) -> list[Result]:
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
            size = self._repeated_size(running.name, (), len(late)) + _own_size(late, admitted)
        metas = {}
        for id, text in admitted.metas.items():
            if (each := planned.get(id)) and not each.seq and running.is_new_meta(each.index, text, record.progress):
                metas[each.index] = text
                size += _size_of_text(text) - _size_of_text(running.metas.get(each.index, ("",))[0])
        self._check_room(0 if ends else len(late), size)

        for index, text in metas.items():
            running.set_meta(index, text)
        for result in late:
            running.add_late(result.id)
        self._hold(running, len(late), size)
        return late

    def _review(
        self, running: Running, hypotheses: list[Planned], policy: Policy, ends: bool, source: Source
    ) -> list[Decision]:
        session, settings, procedure, decisions = self._session, self._settings, self._procedure, []
        for each, discovery in procedure.review(hypotheses, policy, range(len(running.ids)) if ends else ()):
            id, meta = running.ids[each.index], running.meta(each.index) if running.metas else None
            decisions.append(
                decision_builders.of_planned(session, settings, procedure, id, each, discovery, source, meta)
            )
        self._held -= len(decisions)
        if not ends:
            running.changed.update([f"look.{each.index}" for each in hypotheses if each.best or each.seq])
        return decisions

    def _end(
        self, running: Running, progress: float, fingerprint: int, outcomes: tuple[int, int, bytes] | None
    ) -> None:
        earlier = running.fingerprint if progress == running.progress else 0
        self.ended[running.name] = Ended(progress, sorted({fingerprint, earlier} - {0}), outcomes).pack()
        del self.running[running.name]
        self._hold(running, -len(running.late), -running.decision_bytes)

    def _repeated_size(self, name: str, shared_groups: Sequence[str | None], results: int) -> int:
        """The most that the decisions can take of what they all have. An empty experiment counts as one."""
        layers = self._settings.all_layers
        each = _FIXED_BYTES + _LAYER_BYTES * len(layers)
        each += len(_json((self._session, name, layers, layers, shared_groups)))
        return each * max(results, 1)

    def _check_room(self, hypotheses: int, size: int) -> None:
        if self._held + hypotheses > MAX_UNDECIDED:
            raise Refusal(
                "too_large",
                f"the session would have {self._held + hypotheses:,} undecided hypotheses; the limit is "
                f"{MAX_UNDECIDED:,}. Stop the experiments that are over",
            )
        if self._decision_bytes + size > MAX_DECISION_BYTES:
            raise Refusal(
                "too_large",
                f"the decisions of the session's running experiments could take more than "
                f"{MAX_DECISION_BYTES // 2**20} MiB, which is the limit. Shorten names and meta, or stop the "
                "experiments that are over",
            )

    def _hold(self, running: Running, hypotheses: int, size: int) -> None:
        self._held += hypotheses
        self._decision_bytes += size
        running.reserve(size)


def _weights(record: Experiment) -> list[float]:
    return [result.weight or 1.0 for result in record.results]


def _own_size(results: list[Result], admitted: Admitted) -> int:
    metas = sum(_size_of_text(admitted.metas.get(result.id, "")) for result in results) if admitted.metas else 0
    return metas + len(_json([(result.id, result.groups) for result in results]))


def _size_of_text(text: str) -> int:
    return len(text.encode())


def _look(running: Running, results: list[Result], p_values: dict[str, float], share: float) -> list[Planned]:
    """The undecided hypotheses whose best look this is, in the start's order."""
    planned, look_at = running.planned.get, decision_builders.look_at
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
