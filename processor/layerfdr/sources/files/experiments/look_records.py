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
from layerfdr.sources.files.experiments.look_checks import LookChecks
from layerfdr.sources.files.options import LookRows, ReadOptions, Row
from layerfdr.sources.files.sessions import Sessions

#: The fields of a row's record that go to the session. The others are only for the reader.
_FIELDS = ("type", "session", "experiment", "progress", "always_valid")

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


def title(kind: str, rows: LookRows) -> str:
    return f"the {kind} experiment {shown(rows[0][1]['experiment'])} ({len(rows):,} row{'s' * (len(rows) > 1)})"


def gather(rows: Iterable[Row], options: ReadOptions, sessions: Sessions) -> Iterator[Row]:
    """As `experiment` records."""
    counts, checks = {"blank": 0, "repeated": 0}, LookChecks(options, sessions)
    for found in by_look(rows):
        if isinstance(found, Row):
            checks.note_refused(found)
            yield found
            continue
        record, refused = _merge(found, sessions, counts)
        yield from refused
        if record.get("stopped") and not options.has_progress:
            del record["progress"]  # its default is the same, and a stop with no progress gets a warning
        if held := checks.held_back(found, refused):
            yield held
        elif record["results"]:
            yield Row(found[0][0], orjson.dumps(record), title=title("look at", found))
    if counts["blank"]:
        options.note(f"{counts['blank']:,} of the rows have no evidence; their results keep their places")
    if counts["repeated"]:
        options.note(f"{counts['repeated']:,} of the rows repeat another of the same look, and count once")


def _merge(rows: LookRows, sessions: Sessions, counts: dict[str, int]) -> tuple[dict[str, Any], list[Row]]:
    """The record, and the rows that a session would refuse. Those are left out, so that it takes the rest."""
    record = {field: value for field, value in rows[0][1].items() if field in _FIELDS}
    is_start = not sessions.has_started(record["session"], record["experiment"])
    results: dict[str, dict[str, Any]] = {}
    refused = []
    for line, single in rows:
        for result in single["results"]:  # a control's row has none
            try:
                for layer, group in result.get("groups", {}).items() if is_start else ():
                    as_name(group, f"the group in layer {shown(layer)}", "missing_group")
            except Refusal as refusal:
                refused.append(Row(line, refusal, lost=(record["session"], record["experiment"], record["progress"])))
                break
            earlier = results.setdefault(result["id"], result)
            if earlier is not result and earlier | {"meta": None} != result | {"meta": None}:
                cause = (
                    f"experiment {shown(record['experiment'])} has the id {shown(result['id'])} twice at one progress, "
                    "with other values; name the columns that tell results apart (--id-column A,B), or looks "
                    "(--progress-column)"
                )
                refused.append(Row(line, Refusal("conflicting_id", cause)))
                break
            counts["repeated"] += earlier is not result
            counts["blank"] += earlier is result and result.keys().isdisjoint(NUMBER_FIELDS)
        else:
            if single.get("stopped"):
                record["stopped"] = True
    return record | {"results": list(results.values())}, refused
