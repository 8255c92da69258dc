"""From a table's rows to records, one for each."""

from collections.abc import Iterator, Sequence
from typing import Any

import orjson

from layerfdr.common.limits import as_name
from layerfdr.engine.plans.starting import METRIC_LAYER
from layerfdr.engine.records import NUMBER_FIELDS
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, as_text, is_failed, is_missing
from layerfdr.sources.files.columns.evidence_cells import EvidenceColumns
from layerfdr.sources.files.columns.evidence_choice import EvidenceChooser
from layerfdr.sources.files.columns.ids import IdColumns
from layerfdr.sources.files.columns.lookup import Columns, padded
from layerfdr.sources.files.columns.meta import MetaColumns
from layerfdr.sources.files.columns.unread import UnreadColumns
from layerfdr.sources.files.experiments.arm_shapes import advice, shape_of
from layerfdr.sources.files.experiments.arm_sizes import ArmSizes
from layerfdr.sources.files.experiments.arms import LongArms, WideArms
from layerfdr.sources.files.experiments.controls import ArmRows
from layerfdr.sources.files.experiments.false_arms import is_named_as_no_arm
from layerfdr.sources.files.experiments.look_columns import LookColumns, checked_evidence
from layerfdr.sources.files.experiments.plan_columns import PlanColumns
from layerfdr.sources.files.experiments.platform_export import PlatformExport
from layerfdr.sources.files.layout.column_shift import must_be_whole
from layerfdr.sources.files.layout.header import SAMPLE_ROWS, width
from layerfdr.sources.files.layout.non_data_rows import is_non_data_row, looks_like_totals
from layerfdr.sources.files.layout.table_top import Layout, read_top
from layerfdr.sources.files.options import FileError, Grid, ReadOptions, Row, without_evidence
from layerfdr.sources.files.sessions import Sessions
from layerfdr.stats.methods import TRAITS

#: What a result keeps when its row has a bad cell.
_WITHOUT_EVIDENCE = ("id", "groups", "weight", "meta", "variant", "metric", "alternative")


class Table:
    def __init__(self, grid: Grid, layout: Layout, options: ReadOptions, sessions: Sessions, name: str | None) -> None:
        top = read_top(grid, options, layout)
        self._options, self._sessions, self._grid, self._length = options, sessions, top.rows, len(top.names)
        self._columns = columns = Columns(top, options)
        self._session = columns.find("session") if options.session is None or "session" in options.columns else None
        self._arms = shape_of(columns, options)
        #: Set where the table has a row for each arm. Each record must then still be paired with its control.
        self.arm_rows = self._arms if isinstance(self._arms, ArmRows) else None
        self._ids = self._arms.ids if self._arms else columns.ids()
        self.has_ids = bool(self._ids)
        self._arm_name = None if options.keep_totals else columns.arm_names(self._ids)
        #: Whether some of its rows may be totals, or users in no arm. A platform exports only its real arms.
        self.may_have_false_arms = self._arm_name is not None and not isinstance(self._arms, PlatformExport)
        self._looks = LookColumns(columns, options, name) if options.of_experiments else None
        if options.after is not None and not self._looks:
            raise FileError("--after applies to a table of experiments: name their column with --experiment-column")
        self._plans = PlanColumns(columns, options, options.planning, self._arms) if options.planning else None
        self._sizes = ArmSizes(columns, options, self._arms) if isinstance(self._arms, LongArms | WideArms) else None
        if options.has_split and not self._sizes:
            raise FileError("a split is checked against each arm's users, which a table of estimates does not have")
        #: Whether its records have a date, from which their progress has yet to be counted.
        self.has_dates = bool(self._looks and self._looks.progress.has_dates)
        self._order = None if options.order_by is None else columns.named(options.order_by, "--order-by")
        self._own = {layer: columns.named(name, "--layer-p-column") for layer, name in options.layer_p_columns.items()}
        self._roles: dict[str, tuple[EvidenceColumns | None, dict[str, int]]] = {}
        self._evidence: dict[bool, EvidenceColumns] = {}
        first = self._session_of(columns.sample[0]) if columns.sample else options.session
        evidence, layers = self._roles_in(first or "default")
        if not self._arms and (other_way := advice(columns.names, options)):
            options.note(other_way)
        self._used = used = list(evidence.at.values()) if evidence else self._arms.numeric if self._arms else []
        apart = [*([] if self._session is None else [self._session]), *(self._looks.apart if self._looks else ())]
        self.id_columns = IdColumns(columns, self._ids, apart, used, [*layers.values()])
        if not self.has_ids and (options.is_kept or (self._looks and self._looks.progress.column is not None)):
            harm = "row numbers would clash with those of the next file"
            harm = f"and {harm}" if options.is_kept else "so a result could not be followed from look to look"
            raise FileError(f"it has no id column, {harm}. {self.id_columns.advice()}")
        numeric = [*used, *self._own.values(), *(self._looks.numeric if self._looks else ())]
        numeric += self._sizes.numeric if self._sizes else ()
        self.numbers = NumberReader(
            options, self._sampled(numeric), self._sampled(self._arms.counts if self._arms else ())
        )
        read = [*numeric, *apart, *self._ids, *layers.values(), self._order]
        self._unread = UnreadColumns(columns, options, read) if self._sizes else None
        self._meta_columns = None
        if options.keep_columns:
            repeated = [*(self._ids if len(self._ids) == 1 else ()), *layers.values(), self._session]
            self._meta_columns = MetaColumns(
                columns.names, [*repeated, evidence.plain if evidence else None], options.of_experiments
            )
        #: Whether the p-values are worked out from other numbers, and so are not as some program printed them.
        self.computes = evidence.plain is None if evidence else not isinstance(self._arms, PlatformExport)
        fit = [*layers.values(), *(at for at in columns.of_groups() if at not in used)]
        self._groupings = {columns.names[at] or f"column {at + 1}": at for at in fit}
        #: A note that says which columns are read.
        self.taken = self._taken(evidence, used, layers)
        self._must_be_whole = layout == "spaced" or (
            layout == "delimited" and must_be_whole(top.sample, self._length, max(used))
        )

    def groups(self, cells: Sequence[Any]) -> dict[str, str]:
        """A table may be ranked within the groups of any column, whether or not that is a layer."""
        return {name: as_text(cells[at]) for name, at in self._groupings.items()}

    def _sampled(self, columns: Sequence[int]) -> list[Any]:
        return [cells[n] for cells in self._columns.sample for n in columns]

    def _taken(self, evidence: EvidenceColumns | None, used: Sequence[int], layers: dict[str, int]) -> str:
        label = self._columns.label
        parts = [str(evidence or f"evidence from {', '.join(map(label, used))}")]
        parts += [f"layer {layer} from {label(at)}" for layer, at in layers.items()]
        parts += [] if self._session is None else [f"sessions from {label(self._session)}"]
        if self._ids:
            return "; ".join([*parts, f"ids from {' and '.join(map(label, self._ids))}"])
        better = self.id_columns.better()
        hint = f"but --id-column {better} would name them" if better else "unless you give --id-column"
        return "; ".join([*parts, f"ids are row numbers, {hint}"])

    def _evidence_for(self, method: str) -> EvidenceColumns:
        if (e_values_only := TRAITS[method].needs_e_values) not in self._evidence:
            try:
                self._evidence[e_values_only] = EvidenceChooser(self._columns, self._options).choose(method)
            except FileError as error:
                if other_way := advice(self._columns.names, self._options):
                    raise FileError(f"{str(error).rstrip('.')}. But {other_way}.") from None
                raise
        return self._evidence[e_values_only]

    def _roles_in(self, session: str) -> tuple[EvidenceColumns | None, dict[str, int]]:
        """A session's evidence, unless that is the arms', and the columns of its layers."""
        if session not in self._roles:
            method, layers = self._sessions.method_and_layers(session)
            renamed = self._options.layer_columns
            for flag, given in (("--layer-column", renamed), ("--layer-p-column", self._own)):
                if session != self._options.after and (stray := given.keys() - {*layers, "hypothesis"}):
                    raise FileError(f"{flag} names the layer {shown(min(stray))}, which is not in --layers")
            if self._plans:
                renamed = {METRIC_LAYER: self._options.columns.get("metric", "metric"), **renamed}
            self._roles[session] = None if self._arms else self._evidence_for(method), {
                layer: self._columns.named(renamed.get(layer, layer), "--layers, or --layer-column LAYER=COLUMN")
                for layer in layers
            }  # fmt: skip
        return self._roles[session]

    def _session_of(self, cells: Sequence[Any]) -> str:
        name = self._sessions.default if self._session is None else as_text(cells[self._session])
        return self._sessions.home(name, self._looks.experiment(cells)) if self._looks else name

    def rows(self) -> Iterator[Row]:
        """A row that is named like totals and has evidence is left out only if no other result follows it."""
        held: list[tuple[Row, bool]] = []
        count = 0
        for line, given in self._grid:
            cells = given if len(given) == self._length else padded(given, self._length)
            if self._arm_name is not None and is_named_as_no_arm(as_text(cells[self._arm_name]), self._options):
                continue
            if self._plans and self._looks and self._plans.leaves_out(self._looks.experiment(cells), cells):
                continue
            faults: list[Refusal] = []
            value = self._value(line, cells, len(given), count + 1, faults)
            row = Row(line, value, None if self._order is None else cells[self._order], cells)
            usable = type(value) is bytes and not faults
            if not usable and is_non_data_row(self._columns.names, line, cells):
                continue
            totals = not self._options.keep_totals and looks_like_totals(self._columns.names, cells, self._is_layer)
            if totals and not usable:
                self._skip_totals(line)
                continue
            if faults and type(value) is bytes:
                yield without_evidence(line, faults[0])
            elif self._looks and not usable and type(cells[0]) is not Refusal:
                lost = self._looks.lost(self._session_of(cells), line, cells, self.numbers)
                row = row._replace(lost=lost if len(given) == self._length else (*lost[:2], None))
            count += 1
            if held and ((usable and not totals) or len(held) > SAMPLE_ROWS):
                yield from (earlier for earlier, _ in held)
                held.clear()
            if totals or held:
                held.append((row, totals))
            else:
                yield row
        for row, totals in held:
            if totals:
                self._skip_totals(row.line)
            else:
                yield row
        if self._plans:
            self._plans.finish(self._sessions.is_known)
        if self._unread:
            self._unread.finish()

    def _value(
        self, line: int, cells: Sequence[Any], length: int, number: int, faults: list[Refusal]
    ) -> bytes | Refusal:
        """`faults` gets what is wrong with a result that keeps its place in an experiment all the same."""
        try:
            if type(cells[0]) is Refusal:  # a JSON element that could not be read
                return cells[0]
            surplus = length - self._length
            if (surplus > 0 and width(cells[-surplus:])) or (surplus < 0 and self._must_be_whole):
                cure = "a cell that holds the delimiter needs quotes" if surplus > 0 else "one may have been lost"
                raise Refusal("malformed", f"the row has {length} cells, but the header has {self._length}; {cure}")
            return orjson.dumps(self._record(line, cells, number, faults))
        except orjson.JSONEncodeError:
            return Refusal("malformed", "the row holds text that is not valid Unicode")
        except Refusal as refusal:
            return refusal

    def _record(self, line: int, cells: Sequence[Any], number: int, faults: list[Refusal]) -> dict[str, Any]:
        session = self._session_of(cells)
        evidence, layers = self._roles.get(session) or self._roles_in(session)
        record: dict[str, Any] = {"id": self.id_columns.id(line, cells) if self._ids else str(number)}
        if layers:
            record["groups"] = groups = {}
            for layer, column in layers.items():  # quicker than a comprehension
                groups[layer] = as_text(cells[column])
        if self._meta_columns:
            record["meta"] = self._meta_columns.meta(line, cells)
        if self.arm_rows:  # before its numbers, which in a row of totals or units may look ambiguous
            as_name(self.arm_rows.name(cells), "the arm")
        if self._looks:
            try:
                if self._arms:
                    record |= self._arms.evidence(line, cells, self.numbers)
                elif evidence:
                    record |= evidence.side(cells)
                    if not any(is_missing(cells[column]) for column in evidence.at.values()):
                        record |= checked_evidence(evidence.read(line, cells, self.numbers))
            except Refusal as refusal:
                faults.append(refusal)
            look = self._looks.record(session, record, line, cells, self.numbers, faults)
            return self._completed(look, line, cells, layers, faults)
        record["session"] = session
        if evidence and evidence.plain is not None:
            record["p_value"] = self.numbers.p_value(cells[evidence.plain], line)
        elif evidence:
            record |= evidence.read(line, cells, self.numbers)
        if self._own:
            record["layer_p_values"] = {layer: self.numbers.p_value(cells[n], line) for layer, n in self._own.items()}
        return record

    def _completed(
        self, look: dict[str, Any], line: int, cells: Sequence[Any], layers: dict[str, int], faults: list[Refusal]
    ) -> dict[str, Any]:
        """Adds what the later steps need of a row of an experiment: its arm and its users, and whether it is sound."""
        (result,) = look["results"]
        if self._plans:
            self._plans.add_to(look, line, cells, faults)
        if self._sizes:
            look["row"] = result["id"]
            try:
                self._sizes.add_to(look, line, cells, self.numbers)
            except Refusal as refusal:
                faults.append(refusal)
        if faults:
            look.setdefault("flaw", "cell")
            look["results"] = [result := {name: result[name] for name in _WITHOUT_EVIDENCE if name in result}]
        else:
            self._check_evidence(look, line, cells)
        if self._arm_name is not None:
            shared = (at for at in (*self._ids, *layers.values()) if at != self._arm_name)
            look["among"] = [as_text(cells[at]) for at in (self._arm_name, *shared)]
        if self.arm_rows:
            look["arm"] = self.arm_rows.arm(line, cells, result, layers)
        return look

    def _check_evidence(self, look: dict[str, Any], line: int, cells: Sequence[Any]) -> None:
        """A row that should have had evidence gets a `gap`: whether its cell has `failed` or is `empty`, and where."""
        if isinstance(self._arms, PlatformExport) or min(look.get("users", {}).values(), default=2) < 2:
            return
        (result,), planning = look["results"], self._options.planning
        has_evidence = result.get("summary") or all(result.get("arms", [None])) or result.keys() & NUMBER_FIELDS
        role = planning.roles.of(look["experiment"], result["metric"]) if planning else None
        if role and self._unread and look["users"] and look.get("progress") != 0:
            self._unread.add(role, bool(has_evidence), cells)
        if has_evidence:
            return
        readers = self._arms.readers if isinstance(self._arms, LongArms | WideArms) else []
        if any(is_failed(cells[at]) for at in self._used):
            look["gap"] = "failed", line
        elif any(reader.has_only_users(cells) for reader in readers):
            look["gap"] = "empty", line

    def _is_layer(self, column: int) -> bool:
        return any(column in layers.values() for _, layers in self._roles.values())

    def _skip_totals(self, line: int) -> None:
        self._options.note(f"line {line} is left out as a row of totals; if it is a result, use --keep-totals")
