"""Gathering a table's rows into experiments' records, on disk, so that memory does not grow with the file.

Rows with the same experiment and progress are one record, wherever they stand. It takes the index of its first
row, and an experiment's records are then put in rising progress among their indexes.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import groupby
from operator import itemgetter
from typing import Any

import orjson

from layerfdr.common.limits import as_name
from layerfdr.common.scratch_database import scratch_database
from layerfdr.engine.records import NUMBER_FIELDS
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.options import ReadOptions, Row
from layerfdr.sources.files.sessions import Sessions

#: The rows of one look: each one's line, and its record, which has one result or none.
LookRows = list[tuple[int, dict[str, Any]]]

#: Both lists go experiment by experiment, so the nth look by progress gets the nth index.
_IN_ORDER = """
    CREATE TABLE by_progress AS SELECT DISTINCT session, name, progress FROM rows ORDER BY session, name, progress;
    CREATE TABLE by_index AS
        SELECT min(rowid) AS row_index FROM rows GROUP BY session, name, progress ORDER BY session, name, row_index;
    CREATE INDEX looks ON by_progress (session, name, progress);
"""
_GATHERED = """
    SELECT row_index, line, value FROM rows JOIN by_progress USING (session, name, progress)
    JOIN by_index ON by_index.rowid = by_progress.rowid ORDER BY row_index, rows.rowid
"""


def by_look(rows: Iterable[Row]) -> Iterator[Row | LookRows]:
    """First the rows that were refused, and then each look's."""
    with closing(scratch_database("CREATE TABLE rows (session, name, progress, line, value)")) as db:
        for row in rows:
            if isinstance(row.value, Refusal):
                yield row
            else:
                record = orjson.loads(row.value)
                look = record["session"], record["experiment"], record["progress"]
                db.execute("INSERT INTO rows VALUES (?, ?, ?, ?, ?)", (*look, row.line, row.value))
        db.executescript(_IN_ORDER)
        for _, group in groupby(db.execute(_GATHERED), itemgetter(0)):
            yield [(line, orjson.loads(value)) for _, line, value in group]


def gather(rows: Iterable[Row], options: ReadOptions, sessions: Sessions) -> Iterator[Row]:
    """As `experiment` records."""
    counts = {"blank": 0, "repeated": 0}
    for found in by_look(rows):
        yield from [found] if isinstance(found, Row) else _merge(found, sessions, counts)
    if counts["blank"]:
        options.note(f"{counts['blank']:,} of the rows have no evidence; their results keep their places")
    if counts["repeated"]:
        options.note(f"{counts['repeated']:,} of the rows repeat another of the same look, and count once")


def _merge(rows: LookRows, sessions: Sessions, counts: dict[str, int]) -> Iterator[Row]:
    """A row that a session would refuse is left out, so that the rest of its look is not refused with it."""
    first_line, record = rows[0]
    is_start = not sessions.has_started(record["session"], record["experiment"])
    results: dict[str, dict[str, Any]] = {}
    for line, single in rows:
        if not single["results"]:  # a control's row
            record |= {"stopped": True} if single.get("stopped") else {}
            continue
        (result,) = single["results"]
        try:
            for layer, group in result.get("groups", {}).items() if is_start else ():
                as_name(group, f"the group in layer {shown(layer)}", "missing_group")
            earlier = results.setdefault(result["id"], result)
            if earlier is not result and earlier | {"meta": None} != result | {"meta": None}:
                raise Refusal(
                    "conflicting_id",
                    f"experiment {shown(record['experiment'])} has the id {shown(result['id'])} twice at one progress, "
                    "with other values; name the columns that tell results apart (--id-column A,B), or looks "
                    "(--progress-column)",
                )
        except Refusal as refusal:
            yield Row(line, refusal)
            continue
        counts["repeated"] += earlier is not result
        counts["blank"] += earlier is result and result.keys().isdisjoint(NUMBER_FIELDS)
        if single.get("stopped"):
            record["stopped"] = True
    if results:
        yield Row(first_line, orjson.dumps(record | {"results": list(results.values())}))
