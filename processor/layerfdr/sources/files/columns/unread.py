"""Naming the numbers in a table of arms that are not tested, since they may be other metrics or other arms."""

from collections.abc import Collection

from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.options import ReadOptions

_LISTED = 10


def note_unread(columns: Columns, options: ReadOptions, read: Collection[int | None]) -> None:
    named = {columns.given(field) for field in ("stopped", "date", "start")}
    unread = [at for at, name in enumerate(columns.names) if name and at not in read and at not in named]
    if numeric := [at for at in unread if columns.values(at)]:
        listed = ", ".join(map(columns.label, numeric[:_LISTED])) + ", ..." * (len(numeric) > _LISTED)
        options.note(
            f"these columns of numbers are not tested: {listed}. A row holds one metric, and one arm or comparison; "
            "to test others, give each a row of its own"
        )
