"""Naming the numbers in a table of arms that are not tested, since they may be other metrics or other arms."""

from collections.abc import Collection, Sequence
from typing import Any

from layerfdr.errors import shown
from layerfdr.sources.files.cells import roughly
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.sources.metric_roles import MetricRole

_LISTED = 10


class UnreadColumns:
    def __init__(self, columns: Columns, options: ReadOptions, read: Collection[int | None]) -> None:
        self._columns = columns
        named = {columns.given(field) for field in ("stopped", "date", "start")}
        self._unread = [at for at, name in enumerate(columns.names) if name and at not in read and at not in named]
        #: For goals and guardrails: those that have had evidence, and the unread numbers in the rows that have none.
        self._with_evidence: set[str] = set()
        self._instead: dict[str, set[int]] = {}
        #: The columns that have a number beside all evidence, as a day or a cost would.
        self._everywhere: set[int] | None = None
        if numeric := [at for at in self._unread if columns.values(at)]:
            options.note(
                f"these columns of numbers are not tested: {self._listed(numeric)}. A row holds one metric, and one "
                "arm or comparison; to test others, give each a row of its own"
            )

    def add(self, role: MetricRole, has_evidence: bool, cells: Sequence[Any]) -> None:
        numbers = {at for at in self._unread if roughly(cells[at])}
        if has_evidence:
            self._with_evidence.add(role.name)
            self._everywhere = numbers if self._everywhere is None else self._everywhere & numbers
        elif role.role in ("goal", "guardrail"):
            self._instead.setdefault(role.name, set()).update(numbers)

    def finish(self) -> None:
        """Stops at a goal or a guardrail whose figures seem to stand in a column that was not recognised."""
        for metric, numbers in self._instead.items():
            if metric not in self._with_evidence and (own := numbers - (self._everywhere or set())):
                raise FileError(
                    f"no row of {shown(metric)} gives evidence, but its rows have numbers in "
                    f"{self._listed(sorted(own))}, which is not read. Name its figures with --conversions-column, or "
                    "with --mean-column and --sd-column. If it has none yet, empty those cells."
                )

    def _listed(self, columns: Sequence[int]) -> str:
        return ", ".join(map(self._columns.label, columns[:_LISTED])) + ", ..." * (len(columns) > _LISTED)
