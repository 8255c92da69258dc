"""A file through the engine, under the settings that the command line gives."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import msgspec

from layerfdr.engine import Engine, Outcome, decisions_in
from layerfdr.engine.decision import Decision
from layerfdr.engine.opening import layers_of, new_settings, open_record, opens_session, other_settings
from layerfdr.engine.plans.validation import check_takes_plans, check_values
from layerfdr.engine.records import (
    Experiment,
    Hypothesis,
    Look,
    OfExperiment,
    Open,
    Plan,
    Record,
    Retract,
    Unusable,
    parse,
    unwrap,
)
from layerfdr.engine.validation import check_takes_experiments
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.group_warnings import GroupWarnings
from layerfdr.sources.files.guarantee_warnings import GuaranteeWarnings
from layerfdr.sources.files.options import FileError, ReadOptions, RefusedWhole
from layerfdr.sources.files.reader import FileReader
from layerfdr.sources.files.sessions import Fetch, Sessions
from layerfdr.sources.slip_warnings import SlipWarnings

#: Only this many sessions are checked for sorted rows, to bound the memory.
_WATCHED = 200


class FileStep(NamedTuple):
    line: int
    record: Record
    value: bytes
    outcome: Outcome


class FileRun:
    """`given` holds the settings that flags have set. They open new sessions, and must suit those that exist."""

    def __init__(
        self,
        path: str,
        options: ReadOptions,
        given: Mapping[str, Any],
        engine: Engine,
        fetch: Fetch = lambda engine, name: True,
    ) -> None:
        self.name = "standard input" if path == "-" else path
        self.engine = engine
        #: The sessions that the file names, in order.
        self.sessions: dict[str, None] = {}
        self.retries = self.unplanned = 0
        self._has_looks = False
        self._path, self._options, self._given = path, options, given
        self._known = Sessions(engine, options, given, fetch)
        self._key = self._known.default.encode()
        self._settled: set[str] = set()
        self._collided = False
        self._guarantee_warnings: dict[str, GuaranteeWarnings] = {}
        self._group_warnings = GroupWarnings()
        self._slips = SlipWarnings(engine)

    def __enter__(self) -> "FileRun":
        with ExitStack() as stack, self._naming_the_file():
            self.reader = FileReader(self._path, self._options, self._known, stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except FileError as error:
            raise FileError(f"{self.name}: {error}") from None

    def __iter__(self) -> Iterator[FileStep]:
        with self._naming_the_file():
            for line, value, _, cells, _, title in self.reader.rows:
                if isinstance(value, Refusal):
                    self._collided |= value.code == "conflicting_id"
                    yield FileStep(line, Unusable(None, value), b"", value)
                    continue
                record = parse(value, self._key)
                if self._options.after is not None and isinstance(record, OfExperiment):
                    record, value = self._sent_home(record, value)
                if record.session and record.session not in self._settled:
                    yield from self._introduce(line, record.session, record)
                if type(record) is not Hypothesis or self.reader.table is None:
                    self._slips.check(line, record, value, from_a_table=self.reader.table is not None)
                is_late = type(record) is not Hypothesis and self._is_late(record)
                outcome = self.engine.apply(record, {"line": line})
                if type(outcome) is Decision and type(record) is Hypothesis:
                    watch = self._guarantee_warnings.get(outcome.session) or self._new_watch(outcome.session)
                    watch.add(outcome.p_value, cells or record.groups)
                    if record.groups and not self._group_warnings.knows(record.groups):
                        self._group_warnings.add(outcome)
                    if not self.reader.has_ids:  # a row number cannot come again
                        self.engine.open[outcome.session].seen.clear()
                elif type(record) is Hypothesis:
                    self.retries += outcome is None
                    self._collided |= type(outcome) is Refusal and outcome.code == "conflicting_id"
                elif type(outcome) is not Refusal:
                    self._watch(record, decisions_in(outcome), is_late)
                elif self._is_for_the_worker(record, outcome):
                    outcome = None
                elif title:
                    outcome = RefusedWhole(outcome.code, f"{title}: {outcome}")
                yield FileStep(line, record, value, outcome)

    def _is_late(self, record: Record) -> bool:
        """Whether it is a look at an experiment that has ended, and so is not tested."""
        return isinstance(record, Experiment | Look) and self._known.has_ended(record.session, record.experiment)

    def _sent_home(self, record: OfExperiment, value: bytes) -> tuple[Record, bytes]:
        if (home := self._known.home(record.session, record.experiment)) == record.session:
            return record, value
        value = msgspec.json.encode(unwrap(value) | {"session": home})
        return parse(value), value

    def _is_for_the_worker(self, record: Record, refusal: Refusal) -> bool:
        """Whether to send a refused record all the same: its start may be in a session that we may not read."""
        if not isinstance(record, Experiment | Look | Retract) or self._known.can_see(record.session):
            return False
        if isinstance(record, Experiment):
            return refusal.code == "missing_group"  # a look needs no groups
        try:
            check_values(record)
        except Refusal:
            return False
        return (record.session, record.experiment) not in self._known.taken_plans

    def _watch(self, record: Record, decisions: Sequence[Decision], is_late: bool) -> None:
        for decision in decisions:
            self.unplanned += decision.unplanned
            self._group_warnings.add(decision)
        self._has_looks |= type(record) is Look
        if type(record) is Plan:
            self._known.taken_plans.add((record.session, record.experiment))
        elif isinstance(record, Experiment | Look) and record.session in self.engine.open and not is_late:
            watch = self._guarantee_warnings.get(record.session) or self._new_watch(record.session)
            watch.add_look(record, self.engine.open[record.session].experiments.running)

    def _new_watch(self, name: str) -> GuaranteeWarnings:
        table = self.reader.table

        def groups(source: Sequence[Any] | dict[str, str]) -> dict[str, str]:
            """A result's groups: from its row's cells, or as its record gave them."""
            return source if isinstance(source, dict) else table.groups(source) if table else {}

        self._guarantee_warnings[name] = GuaranteeWarnings(
            groups if len(self._guarantee_warnings) < _WATCHED else None,
            are_computed=bool(table and table.computes),
            any_order_within=self.engine.open[name].settings.traits.takes_weights,
        )
        return self._guarantee_warnings[name]

    def warnings(self) -> Iterator[str]:
        if self.unplanned and self._has_looks:
            yield (
                f"{self.unplanned:,} of the results were not tested, since their experiment's plan did not have them. "
                "A plan is fixed at its start, so give all variants and metrics then, even without evidence."
            )
        elif self.unplanned:
            yield (
                f"{self.unplanned:,} of the results were not tested, since the first record of their experiment did "
                "not have them. List all of an experiment's results from its start, at one progress, even without "
                "evidence."
            )
        if self.reader.table and not self._options.planning:
            yield from self.reader.table.id_columns.warnings(self._collided)
        yield from self._options.warnings
        yield from self._slips.warnings()
        yield from self._group_warnings.warnings()
        for name, watch in self._guarantee_warnings.items():
            for warning in watch.warnings():
                yield warning if len(self._guarantee_warnings) == 1 else f"in session {shown(name)}, {warning}"

    def _introduce(self, line: int, name: str, record: Record) -> Iterator[FileStep]:
        """Before a session's first records: check the flags against its settings, or open it with them."""
        self.sessions[name] = None
        settings = self._known.settings(name)
        if settings and isinstance(record, Open) and record.settings != settings:
            raise other_settings(name, settings.differences(record.settings))
        if settings is None and isinstance(record, Open):
            settings = record.settings
        elif isinstance(record, Hypothesis | Experiment | Plan) and self._given and self.engine.status(name) is None:
            if not opens_session(record):
                return
            settings = new_settings(type(record), layers_of(record), self._given)
            if not isinstance(record, Hypothesis):
                (check_takes_plans if isinstance(record, Plan) else check_takes_experiments)(settings)
            value = open_record(name, settings)
            yield FileStep(line, opening := parse(value), value, self.engine.apply(opening))
        if settings:
            self._known.check_flags(name, settings)
            self._settled.add(name)
