"""One round: from what a platform holds and what the session has seen, to the records that are due.

All is read before the first record is applied, so a round that fails sends nothing. The records go in the order of
their experiments' starts, and each experiment's depend on its own state alone. So after a round that was cut short,
the next one sends just the rest, in the same order.
"""

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import chain
from typing import NamedTuple

import msgspec

from layerfdr.common.limits import MAX_RECORD_BYTES
from layerfdr.engine import Engine, Outcome, decisions_in, records
from layerfdr.engine.learned import Counts, learned_from
from layerfdr.engine.memos import unpack_ended
from layerfdr.engine.opening import check_chosen, new_settings, open_record
from layerfdr.engine.plans.state import RunningPlan
from layerfdr.engine.plans.validation import check_takes_plans
from layerfdr.engine.running import Running
from layerfdr.engine.validation import check_takes_experiments
from layerfdr.errors import LayerFDRError, Refusal, shown, suggestion
from layerfdr.sources.connector.api import Declined
from layerfdr.sources.connector.experiment_records import ExperimentRecords
from layerfdr.sources.connector.options import Options
from layerfdr.sources.connector.plan_metrics import unknown_metrics
from layerfdr.sources.connector.plan_records import PlanRecords
from layerfdr.sources.connector.platform import Experiment, Fields, Platform, Results
from layerfdr.sources.connector.schedule import overlaps, stage_of
from layerfdr.sources.earlier_session import earlier_session
from layerfdr.stats.settings import Settings
from layerfdr.stats.verdicts import is_final


class AcceptedRecord(NamedTuple):
    """A record that the engine has accepted."""

    session: str
    value: bytes
    outcome: Outcome


class _DueRecords(NamedTuple):
    start: datetime
    name: str
    records: list[Fields]


class Round:
    """`engine` holds the session if that exists, and takes the round's records. So it does the one of `after`."""

    def __init__(self, platform: Platform, options: Options, engine: Engine, starts_new: bool = True) -> None:
        self._platform, self._options, self._engine = platform, options, engine
        self._session = engine.session(options.session)
        self._settings = self._checked_settings()
        self._running = self._session.experiments.running if self._session else {}
        self._warn = partial(options.say, "warning")
        self._starts_new, self._refused = starts_new, 0
        self._earlier: Round | None = None
        if options.after is not None:
            earlier_session(engine, options.after, options.session)
            # These flags describe the new session.
            own = replace(
                options, session=options.after, given={}, after=None, verdicts=False, learn_from_history=False
            )
            self._earlier = Round(platform, own, engine, starts_new=False)

    @property
    def refused(self) -> int:
        return self._refused + (self._earlier.refused if self._earlier else 0)

    def looks(self, blind: bool = False) -> Iterator[AcceptedRecord]:
        """If `blind`, the records are for a session that was not read, in which any earlier run may be running."""
        earlier = self._earlier.looks() if self._earlier else ()
        if self._options.learn_from_history and not self._session:
            self._settings = Settings(self._settings.to_dict() | {"learned": self._learned()})
        ours = {name: start for name in self._running if (start := self._platform.start_in(name))}
        listed = {each.name: each for each in self._experiments(expected=ours)}
        moved = self._moved(listed)
        # The old name stays open, so that it goes on if its start is put back.
        gone = {name: start for name, start in ours.items() if name not in listed and name not in moved.values()}
        for name, old in moved.items():
            self._refuse_moved(listed.pop(name), old)
        due = [_DueRecords(start, name, [self._stop(self._running[name])]) for name, start in gone.items()]
        due += [self._due(each, partial(self._looks_at, blind)) for each in listed.values() if self._is_followed(each)]
        for each in listed.values():
            self._warn_if_resumed(each)
        return chain(earlier, self._apply(due))

    def history(self, before: datetime | None = None) -> Iterator[AcceptedRecord]:
        """Each finished experiment, at one look."""
        finished = [each for each in self._experiments() if each.stopped and not each.superseded]
        finished = [each for each in finished if before is None or each.start < before]
        return self._apply([self._due(each, self._at_one_look) for each in finished if self._is_followed(each)])

    def _learned(self) -> Counts:
        """The session will never decide what started before `since`, so that much may teach it."""
        options = replace(self._options, since=None, after=None, say=lambda kind, message: None)
        past = Round(self._platform, options, Engine())
        steps = past.history(before=self._options.since)
        counts = learned_from((each for step in steps for each in decisions_in(step.outcome)), self._settings.layers)
        left_out = f"; {past.refused:,} of the finished experiments could not be used" * bool(past.refused)
        self._options.say("note", f"past results that the new session learns from: {counts['all'][0]:,}{left_out}")
        return counts

    def _checked_settings(self) -> Settings:
        name, given = self._options.session, self._options.given
        if self._engine.status(name) == "closed":
            raise LayerFDRError(f"session {shown(name)} is closed; name a new one with --session")
        if self._session:
            check_chosen(name, settings := self._session.settings, given)
        else:
            kind = records.Plan if self._options.verdicts else records.Experiment
            settings = new_settings(kind, self._platform.default_layers, given)
        (check_takes_plans if self._options.verdicts else check_takes_experiments)(settings)
        if self._options.learn_from_history and not settings.options.get("learn"):
            raise LayerFDRError("--learn-from-history needs the method portfolio, without --no-learn")
        if self._options.learn_from_history and self._session and "learned" not in settings.options:
            self._options.say("note", f"--learn-from-history does nothing, since session {shown(name)} exists already")
        return settings

    def _experiments(self, expected: Collection[str] = ()) -> list[Experiment]:
        platform = self._platform
        experiments, fields = platform.experiments(expected), platform.custom_fields()
        named = [layer for layer in self._settings.layers if layer not in platform.built_in_layers]
        for field in (*named, self._options.planned_days_field):
            if fields is not None and field and field not in fields:
                nearest = suggestion(field, [*fields, *platform.built_in_layers])
                self._warn(f"no experiment in {platform.name} has a custom field {shown(field)}{nearest}")
        if self._options.verdicts and self._options.roles:
            for warning in unknown_metrics(self._options.roles, platform.metrics(), platform.name):
                self._warn(warning)
        return experiments

    def _has_seen(self, experiment: Experiment) -> bool:
        return self._session is not None and self._session.experiments.knows(experiment.name)

    def _moved(self, listed: Mapping[str, Experiment]) -> dict[str, str]:
        """The old name, by the new, of each run whose start was edited: the old has gone, and the new has its days."""
        registers = [each._session.experiments for each in (self, self._earlier) if each and each._session]
        gone = [
            (name, start, (each.running.get(name) or unpack_ended(each.ended[name])).progress)
            for each in registers
            for name in chain(each.running, each.ended)
            if name not in listed and (start := self._platform.start_in(name))
        ]
        return {
            new.name: old
            for new in listed.values()
            if not (new.superseded or any(each.knows(new.name) for each in registers))
            for old, start, progress in gone
            if old.startswith(new.prefix) and overlaps(new, start, progress, self._options)
        }

    def _refuse_moved(self, experiment: Experiment, old: str) -> None:
        if self._starts_new:
            self._refuse(
                experiment.label,
                f"it is {shown(old)} with its start moved, and the same data must not be tested twice. Put the start "
                f"back. {self._platform.how_to_rerun} (conflicting_id)",
            )

    def _is_followed(self, experiment: Experiment) -> bool:
        if self._has_seen(experiment):
            return experiment.name in self._running
        if not self._starts_new or (self._earlier and self._earlier._has_seen(experiment)):
            return False
        return self._options.since is None or experiment.start >= self._options.since

    def _warn_if_resumed(self, experiment: Experiment) -> None:
        """One that has had its final look may run on, and that is no surprise."""
        memo = self._session.experiments.ended.get(experiment.name) if self._session else None
        if memo and not experiment.stopped and not is_final(unpack_ended(memo).progress):
            self._warn(
                f"{experiment.label} is running in {self._platform.name}, but was ended here before its planned days, "
                f"so its further results are not tested. {self._platform.how_to_rerun}"
            )

    def _due(self, experiment: Experiment, find: Callable[[Experiment], list[Fields]]) -> _DueRecords:
        """An experiment that cannot be read is left as it is, and holds no other back."""
        found = []
        try:
            found = find(experiment)
        except Refusal as refusal:
            self._refuse(experiment.label, f"{refusal} ({refusal.code})")
        return _DueRecords(experiment.start, experiment.name, found)

    def _read_results(self, experiment: Experiment) -> Results | None:
        try:
            return experiment.read_results()
        except Declined as error:
            raise Refusal("invalid_field", f"it is left for a later round, since {error}") from None

    def _looks_at(self, blind: bool, experiment: Experiment) -> list[Fields]:
        running = self._running.get(experiment.name)
        if experiment.superseded and not running:
            if not blind:
                return []
            if not self._options.verdicts:  # a look needs a plan, so with verdicts this run is sent in full
                stop = {"type": "experiment", "session": self._options.session, "experiment": experiment.name}
                return [stop | {"progress": 0.0, "stopped": True, "results": []}]
        if not (results := self._read_results(experiment)):
            ends = running and experiment.stopped and stage_of(experiment, None, self._options).stopped
            return [self._stop(running)] if running and ends else []
        stage = partial(stage_of, experiment, results.taken, self._options)
        if isinstance(running, RunningPlan):  # whatever the flags say, it keeps the kind that it started as
            return self._as_plan(experiment, results).go_on(running, stage())
        if running:
            return self._as_experiment(experiment, results).go_on(running, stage())
        return new.start(stage()) if (new := self._as_new(experiment, results)).can_start else []

    def _at_one_look(self, experiment: Experiment) -> list[Fields]:
        results = self._read_results(experiment)
        return new.at_one_look() if results and (new := self._as_new(experiment, results)).can_start else []

    def _as_new(self, experiment: Experiment, results: Results) -> PlanRecords | ExperimentRecords:
        return (self._as_plan if self._options.verdicts else self._as_experiment)(experiment, results)

    def _as_plan(self, experiment: Experiment, results: Results) -> PlanRecords:
        return PlanRecords(experiment, results, self._settings.layers, self._options, self._platform)

    def _as_experiment(self, experiment: Experiment, results: Results) -> ExperimentRecords:
        return ExperimentRecords(experiment, results, self._settings.layers, self._options)

    def _stop(self, running: Running) -> Fields:
        fields: Fields = msgspec.to_builtins(running.stop_record(self._options.session))
        return fields

    def _apply(self, due: list[_DueRecords]) -> Iterator[AcceptedRecord]:
        session = self._options.session
        if not self._session:
            value = open_record(session, self._settings)
            yield AcceptedRecord(session, value, self._engine.apply(records.parse(value)))
        for each in sorted(due, key=lambda each: (each.start, each.name)):
            for value in map(_fitted, each.records):
                if isinstance(outcome := self._engine.apply(records.parse(value)), Refusal):
                    self._refuse(f"experiment {shown(each.name)}", f"{outcome} ({outcome.code})")
                    break
                yield AcceptedRecord(session, value, outcome)

    def _refuse(self, what: str, cause: str) -> None:
        self._refused += 1
        self._options.say("refused", f"{what}: {cause}")


def _fitted(record: Fields) -> bytes:
    """An `experiment` record with hundreds of results goes without their meta, rather than not at all."""
    if len(value := _encoded(record)) <= MAX_RECORD_BYTES or record["type"] != "experiment":
        return value
    bare = [{field: each for field, each in result.items() if field != "meta"} for result in record["results"]]
    return _encoded(record | {"results": bare})


def _encoded(record: Fields) -> bytes:
    return json.dumps(record, ensure_ascii=False, separators=(",", ":")).encode(errors="replace")
