"""`--order-by` and `--shuffle`: a stable sort, on disk, so that memory does not grow with the file."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime, time, timedelta
from itertools import chain, islice
from typing import Any

import orjson

from layerfdr.common.scratch_database import scratch_database
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, as_text, is_missing, looks_numeric
from layerfdr.sources.files.dates import DAY_AND_MONTH, read_date
from layerfdr.sources.files.layout.header import SAMPLE_ROWS
from layerfdr.sources.files.options import FileError, Lost, ReadOptions, Row
from layerfdr.sources.files.shuffling import drawn

#: The order of an `open` record, and of a `close`.
FIRST, LAST = object(), object()

_MONTH_AND_YEAR = re.compile(r"(0?[1-9]|1[0-2])\.((?:19|20)\d\d)")
#: In the order of its letters, such a cell would be out of place.
_LIKE_A_DATE = re.compile(
    r"^(\w{3,9},? )?(\d{1,4}[-./] ?\d\d?[-./] ?\d{2,4}\b|\d\d?:\d\d|(\d\d?[-. ]+)?"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?([-. ]+\d|$))",
    re.I,
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_READINGS = {"dmy": "day first", "mdy": "month first"}

#: A kind of value, and its sort key when read day first and when read month first; None where it cannot be.
_Key = tuple[str, float | str | None, float | str | None]


def in_order(rows: Iterator[Row], options: ReadOptions, numbers: NumberReader, of_table: bool) -> Iterator[Row]:
    """By numbers, dates or text. With both flags, it is the ties that are shuffled."""
    first = list(islice(rows, SAMPLE_ROWS))
    by_text = _is_mostly_text(first)
    of_looks = of_table and options.of_experiments
    kinds: dict[str, Row] = {}
    impossible: dict[str, Row] = {}
    with closing(scratch_database("CREATE TABLE rows (part, dmy, mdy, lot, line, value, cell)")) as db:
        for row in chain(first, rows):
            keys: tuple[Any, ...] = (-1 if row.order is FIRST else int(row.order is LAST), 0, 0)
            if isinstance(row.value, Refusal):
                yield row
                continue
            if options.order_by is not None and not keys[0]:
                if (key := _text_key(row) if by_text else _key(row, numbers, options.date_order)) is None:
                    lack = "is empty" if by_text else "is neither a number nor a date, as the others are"
                    cause = f"{shown(as_text(row.order))} in the --order-by column {lack}"
                    yield Row(row.line, Refusal("invalid_field", cause), lost=_lost(row.value) if of_looks else None)
                    continue
                kinds.setdefault(key[0], row)
                impossible |= {name: row for name, at in zip(_READINGS, key[1:], strict=True) if at is None}
                keys = (0, *key[1:])
            lot, value = (b"", row.value) if options.shuffle is None else drawn(row.value, options.shuffle, of_table)
            cell = shown(as_text(row.order))
            db.execute("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?)", (*keys, lot, row.line, value, cell))
        if len(kinds) > 1:
            raise FileError(f"the --order-by column mixes {_examples(kinds)}, which have no order among them")
        if len(impossible) > 1:
            examples = _examples({_READINGS[name]: row for name, row in impossible.items()})
            raise FileError(f"the dates in the --order-by column cannot all be read one way: not {examples}")
        if not impossible and "dates" in " ".join(kinds):
            _ask_if_it_matters(db)
        reading = "dmy" if "mdy" in impossible else "mdy"
        for line, value in db.execute(f"SELECT line, value FROM rows ORDER BY part, {reading}, lot, rowid"):
            yield Row(line, value)


def _lost(value: bytes) -> Lost:
    record = orjson.loads(value)
    return record["session"], record["experiment"], record.get("progress")


def _is_mostly_text(rows: list[Row]) -> bool:
    texts = [as_text(row.order) for row in rows if row.order not in (FIRST, LAST) and not is_missing(row.order)]
    others = sum(bool(looks_numeric(text) or _LIKE_A_DATE.search(text) or read_date(text, "dmy")) for text in texts)
    return 2 * others < len(texts)


def _text_key(row: Row) -> _Key | None:
    text = as_text(row.order)
    return ("text", text, text) if text else None


def _examples(rows: dict[str, Row]) -> str:
    return " and ".join(f"{what} (line {row.line}: {shown(as_text(row.order))})" for what, row in rows.items())


def _ask_if_it_matters(db: sqlite3.Connection) -> None:
    if example := db.execute("SELECT line, cell FROM rows WHERE dmy != mdy LIMIT 1").fetchone():
        orders = [db.execute(f"SELECT rowid FROM rows ORDER BY part, {reading}, rowid") for reading in _READINGS]
        if any(one != other for one, other in zip(*orders, strict=True)):
            raise FileError(
                f"line {example[0]}: the date {example[1]} is ambiguous, and the order of the rows depends on it. "
                "Is the day first, or the month? Say --date-order dmy or --date-order mdy."
            )


def _key(row: Row, numbers: NumberReader, date_order: str | None) -> _Key | None:
    text = as_text(row.order)
    if re.fullmatch(r"-?\d{1,19}", text) and abs(int(text)) < 2**63:  # exactly: nanoseconds do not fit a float
        return "numbers", int(text), None
    if month := _MONTH_AND_YEAR.fullmatch(text):  # 12.2025 is a month if all the others can be too
        return "numbers", float(text), 12 * int(month[2]) + int(month[1])
    if not DAY_AND_MONTH.search(text):
        with suppress(Refusal):
            return "numbers", numbers.number(row.order, "order", row.line), None
    if not date_order and re.match(r"\d\d-\d\d-\d\d\b", text):
        raise FileError(f"line {row.line}: which is the year in {shown(text)}? Say --date-order ymd, dmy or mdy.")
    with suppress(ValueError):
        if re.match(r"\d{1,2}:\d\d", text) and not DAY_AND_MONTH.search(text):
            at = _microseconds(datetime.combine(_EPOCH, time.fromisoformat(text if text[1] != ":" else "0" + text)))
            return "times of day", at, at
    readings = [read_date(text, date_order or reading) for reading in _READINGS]
    if not (either := readings[0] or readings[1]):
        return None
    day_first, month_first = (_microseconds(moment) if moment else None for moment in readings)
    return "dates with a time zone" if either.tzinfo else "dates", day_first, month_first


def _microseconds(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
