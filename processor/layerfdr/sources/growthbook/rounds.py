"""One round: from what GrowthBook holds and what the session has seen, to the records that are due.

All is read before the first record is applied, so a round that fails sends nothing. The records go in the order of
their experiments' starts, and each experiment's depend on its own state alone. So after a round that was cut short,
the next one sends just the rest, in the same order.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from layerfdr.common.limits import MAX_RECORD_BYTES
from layerfdr.engine import Engine, Outcome
from layerfdr.engine.opening import check_chosen, new_settings, open_record
from layerfdr.engine.records import Experiment as ExperimentRecord
from layerfdr.engine.records import parse
from layerfdr.engine.running import Running
from layerfdr.engine.validation import check_takes_experiments
from layerfdr.errors import LayerFDRError, Refusal, shown, suggestion
from layerfdr.sources.connector.api import Declined
from layerfdr.sources.earlier_session import earlier_session
from layerfdr.sources.growthbook.catalogue import Catalogue
from layerfdr.sources.growthbook.phases import Phase, phases_of, split_name
from layerfdr.sources.growthbook.replies import Experiment, Snapshot
from layerfdr.sources.growthbook.translation import BUILT_IN_LAYERS, Fields, Translator, label
from layerfdr.stats.settings import Settings

_LAYERS = ("project", "metric")


@dataclass(frozen=True)
class RoundOptions:
    session: str
    #: The settings that flags have set. They open a new session, and must suit one that exists.
    given: Mapping[str, Any]
    since: datetime | None
    planned_days: float | None
    planned_days_field: str | None
    secondary: bool
    app_url: str
    #: Tells a person of a "warning", or of an experiment that was "refused".
    say: Callable[[str, str], None]
    #: The session that keeps each experiment that it has seen.
    after: str | None = None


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

    def __init__(self, catalogue: Catalogue, options: RoundOptions, engine: Engine, starts_new: bool = True) -> None:
        self._catalogue, self._options, self._engine = catalogue, options, engine
        self._settings = _settings_of(engine, options.session, options.given)
        self._session = engine.session(options.session)
        self._warn = partial(options.say, "warning")
        self._translator = Translator(catalogue, self._settings.layers, options.secondary, options.app_url, self._warn)
        self._starts_new, self._refused = starts_new, 0
        self._earlier: Round | None = None
        if options.after is not None:
            earlier_session(engine, options.after, options.session)
            own = replace(options, session=options.after, given={}, after=None)  # the flags describe the new session
            self._earlier = Round(catalogue, own, engine, starts_new=False)

    @property
    def refused(self) -> int:
        return self._refused + (self._earlier.refused if self._earlier else 0)

    def looks(self, blind: bool = False) -> Iterator[AcceptedRecord]:
        """If `blind`, the records are for a session that was not read, in which any earlier phase may be running."""
        earlier = self._earlier.looks() if self._earlier else ()
        running = self._session.experiments.running if self._session else {}
        ours = {name: parts for name in running if (parts := split_name(name))}
        phases = self._phases(self._catalogue.experiments(expected=(id for id, _ in ours.values())))
        due = [_DueRecords(start, name, [_stop(name, running[name].progress)]) for name, (_, start) in ours.items()]
        due = [each for each in due if each.name not in phases]
        for phase, snapshot in self._with_snapshots([each for each in phases.values() if self._is_followed(each)]):
            if snapshot:
                due.append(self._due(phase, partial(self._looks_at, phase, snapshot, running.get(phase.name))))
            elif phase.name in running and phase.stopped:
                due.append(_DueRecords(phase.start, phase.name, [_stop(phase.name, running[phase.name].progress)]))
            elif blind and phase.superseded:
                due.append(_DueRecords(phase.start, phase.name, [_stop(phase.name, 0.0)]))
        return chain(earlier, self._apply(due))

    def history(self) -> Iterator[AcceptedRecord]:
        """Each finished experiment, as a one-shot one."""
        phases = self._phases(self._catalogue.experiments()).values()
        finished = [each for each in phases if each.experiment.status == "stopped" and self._is_followed(each)]
        return self._apply(
            [
                self._due(phase, partial(self._one_shot, phase, snapshot))
                for phase, snapshot in self._with_snapshots(finished)
                if snapshot
            ]
        )

    def _phases(self, experiments: dict[str, Experiment]) -> dict[str, Phase]:
        fields = {field for experiment in experiments.values() for field in experiment.custom_fields}
        named = [layer for layer in self._settings.layers if layer not in BUILT_IN_LAYERS]
        for field in (*named, self._options.planned_days_field):
            if experiments and field and field not in fields:
                nearest = suggestion(field, [*fields, *BUILT_IN_LAYERS])
                self._warn(f"no experiment in GrowthBook has a custom field {shown(field)}{nearest}")
        return {phase.name: phase for experiment in experiments.values() for phase in phases_of(experiment)}

    def _is_running(self, phase: Phase) -> bool:
        return self._session is not None and phase.name in self._session.experiments.running

    def _has_seen(self, phase: Phase) -> bool:
        return self._session is not None and self._session.experiments.knows(phase.name)

    def _is_followed(self, phase: Phase) -> bool:
        if self._has_seen(phase):
            return self._is_running(phase)
        if not self._starts_new or (self._earlier and self._earlier._has_seen(phase)):
            return False
        return self._options.since is None or phase.start >= self._options.since

    def _with_snapshots(self, phases: list[Phase]) -> list[tuple[Phase, Snapshot | None]]:
        """An earlier phase is read only if it is running here, so that its last look is not lost."""
        found = []
        for phase in phases:
            wanted = not phase.superseded or self._is_running(phase)
            try:
                snapshot = self._catalogue.snapshot(phase.experiment, phase.number) if wanted else None
            except Declined as error:
                self._refuse(label(phase), Refusal("invalid_field", f"it is left for a later round, since {error}"))
                continue
            found.append((phase, snapshot if snapshot and phase.owns(snapshot) else None))
        return found

    def _due(self, phase: Phase, records: Callable[[], list[Fields]]) -> _DueRecords:
        """An experiment that cannot be read is left as it is, and holds no other back."""
        try:
            return _DueRecords(phase.start, phase.name, records())
        except Refusal as refusal:
            self._refuse(label(phase), refusal)
            return _DueRecords(phase.start, phase.name, [])

    def _looks_at(self, phase: Phase, snapshot: Snapshot, running: Running | None) -> list[Fields]:
        options, bare = self._options, self._translator.without_evidence(phase, snapshot)
        if not running and not bare["results"]:  # to start it now would leave its future goals unplanned
            return []
        progress = phase.progress(snapshot, phase.planned_days(options.planned_days_field, options.planned_days))
        if running and progress == running.progress and not phase.stopped:
            known = {*running.planned, *running.late}
            if all(result["id"] in known for result in bare["results"]):
                return []
        look = self._translator.with_evidence(bare, phase, snapshot, bool(running and running.always_valid))
        look = look | {"progress": progress, "stopped": phase.stopped}
        return [look] if running else [bare, look]

    def _one_shot(self, phase: Phase, snapshot: Snapshot) -> list[Fields]:
        if not (bare := self._translator.without_evidence(phase, snapshot))["results"]:
            return []
        return [self._translator.with_evidence(bare, phase, snapshot, started_always_valid=False) | {"progress": 1.0}]

    def _apply(self, due: list[_DueRecords]) -> Iterator[AcceptedRecord]:
        session = self._options.session
        if not self._session:
            value = open_record(session, self._settings)
            yield AcceptedRecord(session, value, self._engine.apply(parse(value)))
        for _, name, records in sorted(due, key=lambda each: (each.start, each.name)):
            for fields in records:
                value = _fitted({"type": "experiment", "session": session, **fields})
                if isinstance(outcome := self._engine.apply(parse(value)), Refusal):
                    self._refuse(f"experiment {shown(name)}", outcome)
                    break
                yield AcceptedRecord(session, value, outcome)

    def _refuse(self, what: str, refusal: Refusal) -> None:
        self._refused += 1
        self._options.say("refused", f"{what}: {refusal} ({refusal.code})")


def _settings_of(engine: Engine, name: str, given: Mapping[str, Any]) -> Settings:
    if engine.status(name) == "closed":
        raise LayerFDRError(f"session {shown(name)} is closed; name a new one with --session")
    if session := engine.session(name):
        check_chosen(name, session.settings, given)
    settings = session.settings if session else new_settings(ExperimentRecord, _LAYERS, given)
    check_takes_experiments(settings)
    return settings


def _stop(name: str, progress: float) -> Fields:
    """Without a progress of its own, it would count as the final look."""
    return {"experiment": name, "progress": progress, "stopped": True, "results": []}


def _fitted(record: Fields) -> bytes:
    """An experiment with hundreds of results goes without their meta, rather than not at all."""
    if len(value := _encoded(record)) <= MAX_RECORD_BYTES:
        return value
    bare = [{field: each for field, each in result.items() if field != "meta"} for result in record["results"]]
    return _encoded(record | {"results": bare})


def _encoded(record: Fields) -> bytes:
    return json.dumps(record, ensure_ascii=False, separators=(",", ":")).encode(errors="replace")
