"""The dates that a review covers."""

import re
from calendar import monthrange
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from layerfdr.advice.question import BadQuestion
from layerfdr.errors import shown

_PERIOD = re.compile(r"(\d{4})(?:-?[Qq]([1-4])|-(\d\d)(?:-(\d\d))?)?", re.ASCII)


@dataclass(frozen=True)
class Span:
    """Both days belong to it, and are written as 2027-02-08. None leaves that end open."""

    since: str | None = None
    until: str | None = None

    def holds(self, day: str | None) -> bool:
        """What has no date belongs only to the span that is open at both ends."""
        if day is None:
            return not (self.since or self.until)
        return (self.since or day) <= day[:10] <= (self.until or day)


def read_span(since: str | None, until: str | None, prefix: str = "") -> Span:
    """Each is a day, a month, a quarter or a year. Messages put `prefix` before their names."""
    span = Span(_days_of(since, prefix + "since")[0], _days_of(until, prefix + "until")[1])
    if span.since and span.until and span.since > span.until:
        raise BadQuestion(f"{prefix}since, {span.since}, is after {prefix}until, {span.until}")
    return span


def _days_of(text: str | None, what: str) -> tuple[str | None, str | None]:
    """The period's first day and its last."""
    if not (text := (text or "").strip()):
        return None, None
    if match := _PERIOD.fullmatch(text):
        year, quarter, month, day = (None if part is None else int(part) for part in match.groups())
        assert year is not None
        first, last = (3 * quarter - 2, 3 * quarter) if quarter else (1, 12) if month is None else (month, month)
        with suppress(ValueError):
            days = (1, monthrange(year, last)[1]) if day is None else (day, day)
            return date(year, first, days[0]).isoformat(), date(year, last, days[1]).isoformat()
    raise BadQuestion(f"{what} must be a date, as 2027-02-08, 2027-02, 2027-Q1 or 2027, not {shown(text)}")
