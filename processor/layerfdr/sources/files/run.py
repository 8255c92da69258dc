"""A file through the engine, under the settings that the command line gives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from layerfdr.common.limits import as_name
from layerfdr.engine import Engine, Outcome, decisions_in
from layerfdr.engine.decision import Decision
from layerfdr.engine.opening import check_chosen, layers_of, new_settings, open_record, other_settings
from layerfdr.engine.records import Experiment, Hypothesis, Open, Record, Unusable, parse
from layerfdr.engine.validation import check_takes_experiments
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.group_warnings import GroupWarnings
from layerfdr.sources.files.guarantee_warnings import GuaranteeWarnings
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.sources.files.reader import FileReader
from layerfdr.stats.methods import DEFAULT_METHOD
from layerfdr.stats.settings import Settings

#: The order of so many sessions is watched, which bounds the memory.
_WATCHED = 200


class FileStep(NamedTuple):
    line: int
    record: Record
    value: bytes
    outcome: Outcome


class FileRun:
    """`given` holds the settings that flags have set. They open new sessions, and must suit those that exist.

    `fetch` is called once for each session that the file names, and may put it into the engine. It returns False
    if it cannot tell what the session holds, in which case any of its experiments may have started already.
    """

    def __init__(
        self,
        path: str,
        options: ReadOptions,
        given: Mapping[str, Any],
        engine: Engine,
        fetch: Callable[[Engine, str], bool] = lambda engine, name: True,
    ) -> None:
        self.name = "standard input" if path == "-" else path
        self.engine = engine
        #: The sessions that the file names, in order.
        self.sessions: dict[str, None] = {}
        self.retries = self.unplanned = 0
        self._path, self._options, self._given, self._fetch = path, options, given, fetch
        self._key = as_name("default" if options.session is None else options.session, "--session").encode()
        self._fetched: dict[str, bool] = {}
        self._settled: set[str] = set()
        self._collided = False
        self._guarantee_warnings: dict[str, GuaranteeWarnings] = {}
        self._group_warnings = GroupWarnings()

    def __enter__(self) -> "FileRun":
        with ExitStack() as stack, self._naming_the_file():
            self.reader = FileReader(self._path, self._options, self._method_and_layers, self._started, stack)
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
            for line, value, _, cells in self.reader.rows:
                if isinstance(value, Refusal):
                    self._collided |= value.code == "conflicting_id"
                    yield FileStep(line, Unusable(None, value), b"", value)
                    continue
                record = parse(value, self._key)
                if record.session and record.session not in self._settled:
                    yield from self._introduce(line, record.session, record)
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
                    self._watch(record, decisions_in(outcome))
                elif (
                    type(record) is Experiment and outcome.code == "missing_group" and not self._fetched[record.session]
                ):
                    outcome = None  # a look needs no groups, and only the worker can tell whether this is one
                yield FileStep(line, record, value, outcome)

    def _watch(self, record: Record, decisions: Sequence[Decision]) -> None:
        for decision in decisions:
            self.unplanned += decision.unplanned
            self._group_warnings.add(decision)
        if type(record) is Experiment:
            watch = self._guarantee_warnings.get(record.session) or self._new_watch(record.session)
            watch.add_look(record, self.engine.open[record.session].experiments.running)

    def _new_watch(self, name: str) -> GuaranteeWarnings:
        table = self.reader.table

        def groups(source: Sequence[Any] | dict[str, str]) -> dict[str, str]:
            """From a row's cells, if they came with it."""
            return source if isinstance(source, dict) else table.groups(source) if table else {}

        self._guarantee_warnings[name] = GuaranteeWarnings(
            groups if len(self._guarantee_warnings) < _WATCHED else None,
            are_computed=bool(table and table.computes),
            any_order_within=self.engine.open[name].settings.traits.takes_weights,
        )
        return self._guarantee_warnings[name]

    def warnings(self) -> Iterator[str]:
        if self.unplanned:
            yield (
                f"{self.unplanned:,} of the results were not tested, since the first record of their experiment did "
                "not have them. List all of an experiment's results from its start, at one progress, even without "
                "evidence."
            )
        if self.reader.table:
            yield from self.reader.table.id_columns.warnings(self._collided)
        yield from self._group_warnings.warnings()
        for name, watch in self._guarantee_warnings.items():
            for warning in watch.warnings():
                yield warning if len(self._guarantee_warnings) == 1 else f"in session {shown(name)}, {warning}"

    def _existing(self, name: str) -> Settings | None:
        if name not in self._fetched:
            self._fetched[name] = self._fetch(self.engine, name)
        session = self.engine.session(name)
        return session.settings if session else None

    def _started(self, name: str, experiment: str) -> bool:
        self._existing(name)
        session = self.engine.session(name)
        return not self._fetched[name] or bool(session and session.experiments.knows(experiment))

    def _method_and_layers(self, name: str) -> tuple[str, Sequence[str]]:
        if settings := self._existing(name):
            check_chosen(name, settings, self._given)
            if self._options.of_experiments:
                check_takes_experiments(settings)
            return settings.method, settings.layers
        return self._given.get("method", DEFAULT_METHOD), self._given.get("layers", ())

    def _introduce(self, line: int, name: str, record: Record) -> Iterator[FileStep]:
        """Before a session's first records: check the flags against its settings, or open it with them."""
        self.sessions[name] = None
        settings = self._existing(name)
        if settings and isinstance(record, Open) and record.settings != settings:
            raise other_settings(name, settings.differences(record.settings))
        if settings is None and isinstance(record, Open):
            settings = record.settings
        elif isinstance(record, Hypothesis | Experiment) and self._given and self.engine.status(name) is None:
            settings = new_settings(type(record), layers_of(record), self._given)
            if isinstance(record, Experiment):
                check_takes_experiments(settings)
            value = open_record(name, settings)
            yield FileStep(line, opening := parse(value), value, self.engine.apply(opening))
        if settings:
            check_chosen(name, settings, self._given)
            self._settled.add(name)
