"""Where the `--elapsed-column` holds dates: counting each experiment's days. Its first date may stand anywhere."""

from collections.abc import Iterable, Iterator
from contextlib import closing

import orjson

from layerfdr.common.scratch_database import scratch_database
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.options import ReadOptions, Row
from layerfdr.sources.files.sessions import Sessions

_TABLE = "CREATE TABLE rows (session, name, id, day, moment, line, value)"
_WITH_FIRST_DAYS = """
    SELECT line, value, min(day) OVER experiment, max(day) OVER experiment,
        moment = max(moment) OVER (PARTITION BY session, name, id, day)
    FROM rows WINDOW experiment AS (PARTITION BY session, name) ORDER BY rowid
"""


def counted_days(rows: Iterable[Row], options: ReadOptions, sessions: Sessions) -> Iterator[Row]:
    """Takes records that have a `when` in place of their progress. The first day is day 1."""
    with closing(scratch_database(_TABLE)) as db:
        for row in rows:
            if isinstance(row.value, Refusal):
                yield row
                continue
            record = orjson.loads(row.value)
            result = record["session"], record["experiment"], record["results"][0]["id"]
            when = record["when"]["day"], record["when"]["moment"]
            db.execute("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?)", (*result, *when, row.line, row.value))
        for line, value, first, last, is_latest in db.execute(_WITH_FIRST_DAYS):
            if not (is_latest or options.daily):
                options.note("a result has several rows on one day, and only the latest of them is read")
                continue
            record = orjson.loads(value)
            when, name = record.pop("when"), record["experiment"]
            if when["start"] is None and first == last and sessions.reached(record["session"], name):
                options.warn(
                    f"experiment {shown(name)} started in an earlier run, but has only one date here, which is read "
                    "as its day 1. Give all its days, or its first date with --start-column."
                )
            record["progress"] = (when["day"] - (when["start"] or first) + 1) / record["planned"]
            yield Row(line, orjson.dumps(record))
