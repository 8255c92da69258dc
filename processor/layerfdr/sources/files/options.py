"""How a file is to be read, and what can go wrong with it as a whole."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from layerfdr.errors import LayerFDRError, Refusal
from layerfdr.sources.metric_roles import MetricRoles

if TYPE_CHECKING:
    from layerfdr.sources.files.experiments.platform_export import PlatformExport


_WARNINGS = 50
_MORE = "there are more warnings like these, which are not shown"


class FileError(LayerFDRError):
    """The file is unusable, or ambiguous. A fault in one row is a `Refusal` instead."""


class NoEvidence(Refusal):
    """A bad cell, whose result keeps its place in its experiment, without evidence."""


class HeldBack(Refusal):
    """A look that is not applied, so that a mended file can still be."""


class RefusedWhole(Refusal):
    """A record that was made of several rows."""


class Planning(NamedTuple):
    """`--metrics`, and the flags that go with it."""

    roles: MetricRoles
    #: Those that every plan gets, such as `earliest`.
    fields: Mapping[str, float]
    #: The table has arms, and not estimates.
    of_arms: bool


@dataclass
class ReadOptions:
    #: For records that name no session. None lets a table's `session` column name them.
    session: str | None = None
    #: The columns that the user has named, by the record's field.
    columns: Mapping[str, str] = field(default_factory=dict)
    #: Each `--id-column`. One may list several, with commas.
    id_columns: Sequence[str] = ()
    layer_columns: Mapping[str, str] = field(default_factory=dict)
    layer_p_columns: Mapping[str, str] = field(default_factory=dict)
    alternative: str | None = None
    ns_as_one: bool = False
    #: The base of the logarithms in the column of p-values, where its name does not tell.
    log_base: float | None = None
    keep_columns: bool = False
    keep_totals: bool = False
    order_by: str | None = None
    #: The seed of `--shuffle`.
    shuffle: int | None = None
    date_order: str | None = None
    sheet: str | None = None
    #: `--database`: the URL of the database that FILE is a query for. It may hold a password.
    database: str | None = field(default=None, repr=False)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    #: For `--elapsed-column`: a number, or a column.
    planned: str | None = None
    always_valid: bool = False
    #: `--arms`: the suffix or prefix of the control's columns, and of the treatment's.
    arm_affixes: tuple[str, str] | None = None
    #: The names that a control may have in the `--arm-column`, casefolded.
    controls: Sequence[str] = ()
    #: Each row holds one day's numbers alone, and not the totals so far.
    daily: bool = False
    split_equal: bool = False
    #: Makes a table's rows plans and looks.
    planning: Planning | None = None
    #: `--after`: the session that keeps each experiment that it has seen.
    after: str | None = None
    #: For a table that holds no results: the column by whose name its header is told.
    told_by: str | None = None
    #: The platforms' exports that are told by their headers.
    exports: Sequence[type["PlatformExport"]] = ()
    #: The sessions outlive this run, as with `send` and `--state`. So a later file could clash with row numbers as
    #: ids, and could not mend a result that has been decided.
    is_kept: bool = False
    #: Told of whatever was read in a way that the user might not expect. It may be told the same thing often.
    note: Callable[[str], None] = lambda message: None
    #: The signs of wrong results that have been seen so far, to be shown at the end.
    warnings: dict[str, None] = field(default_factory=dict)

    def warn(self, message: str) -> None:
        self.warnings[message if len(self.warnings) < _WARNINGS or message in self.warnings else _MORE] = None

    @property
    def has_progress(self) -> bool:
        return not self.columns.keys().isdisjoint(("progress", "elapsed"))

    @property
    def has_split(self) -> bool:
        return self.split_equal or "split" in self.columns

    @property
    def of_arms(self) -> bool:
        return "arm" in self.columns or self.arm_affixes is not None

    @property
    def of_experiments(self) -> bool:
        return "experiment" in self.columns or self.of_arms or self.planning is not None

    @property
    def for_a_table(self) -> bool:
        """Whether some flag makes no sense for a file of records."""
        named = self.columns or self.id_columns or self.layer_columns or self.arm_affixes or self.planning
        return bool(named or self.alternative or self.log_base or self.keep_columns)


#: A text's lines, each with its number.
Lines = Iterable[tuple[int, str]]
#: A table's rows that are not blank, each with its line.
Grid = Iterator[tuple[int, Sequence[Any]]]
#: The rows of one look: each one's line, and its record, which has one result or none.
LookRows = list[tuple[int, dict[str, Any]]]
#: The session, experiment and progress of a row that was left out of its look. The progress may be unknown.
Lost = tuple[str, str, float | None]


class Row(NamedTuple):
    line: int
    #: An encoded record, or why this row gives none. In a table of experiments, a record with this one result.
    value: bytes | Refusal
    #: Its cell in the `--order-by` column.
    order: Any = None
    #: All its cells, if it comes straight from a table.
    cells: Sequence[Any] = ()
    lost: Lost | None = None
    #: For a record that was made of several rows: what to call it if it is refused.
    title: str = ""


def without_evidence(line: int, fault: Refusal, record: dict[str, Any] | None = None) -> Row:
    """Names a fault that leaves a result in its place in an experiment, and marks the row's `record` as flawed."""
    if record is not None:
        record.setdefault("flaw", "cell")
    return Row(line, NoEvidence(fault.code, f"{fault}, so its result has no evidence"))
