"""Dates as people type them."""

import re
import warnings
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.options import FileError

DAY_AND_MONTH = re.compile(r"(?<![\d./:-])(\d{1,2})[-./] ?(\d{1,2})[-./] ?(\d{4}|\d{2})\b(?!:)")


@lru_cache(maxsize=4096)
def read_date(text: str, reading: str) -> datetime | None:
    if match := DAY_AND_MONTH.search(text):
        year, month, day = (match[reading.index(part) + 1] for part in "ymd")
        year = year if len(year) == 4 else ("19" if year >= "69" else "20") + year.zfill(2)
        if not 1 <= int(month) <= 12:
            return None
        text = f"{text[: match.start()]}{year}-{int(month):02}-{int(day):02}{text[match.end() :]}"
    text = re.sub(r"(?:UTC|GMT) ?(?=[-+]\d)", "", text)  # dateutil would turn the sign of UTC+5 round
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return _spelt_date(text) if len(text) < 100 else None


@lru_cache(maxsize=4096)
def _spelt_date(text: str) -> datetime | None:
    """dateutil fills in what a date leaves out, so it is asked twice: the year and the month must be given."""
    from dateutil import parser

    with suppress(ValueError, OverflowError, Warning), warnings.catch_warnings():
        warnings.simplefilter("error")  # an unknown time zone would be dropped
        one, other = (parser.parse(text, default=datetime(2000 + n, n, 1)) for n in (1, 2))
        one.utcoffset()  # raises if it is beyond a day
        return one if one == other else None
    return None


def iso_date(text: str, date_order: str | None, line: int, flag: str = "--date-column") -> str:
    """With no time of day, if it is midnight in no zone."""
    readings = {read_date(text, date_order or reading) for reading in ("dmy", "mdy")}
    moments = [moment for moment in readings if moment]
    if not moments:
        raise Refusal("invalid_field", f"{shown(text)} in the {flag} is not a date")
    if len(moments) > 1 or (not date_order and re.match(r"\d\d-\d\d-\d\d\b", text)):
        raise FileError(f"line {line}: the date {shown(text)} is ambiguous. Say --date-order dmy, mdy or ymd.")
    return moments[0].isoformat().removesuffix("T00:00:00")
