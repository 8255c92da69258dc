"""Working out an arm's conversions from its users and its conversion rate, which may have been rounded."""

import re
from math import sqrt
from typing import Any

from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, as_text
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.options import FileError, ReadOptions

#: Rounding that moves a count by less than this many of its standard deviations adds about 1% to its variance.
_HARMLESS = 0.2


class RateColumn:
    def __init__(self, columns: Columns, options: ReadOptions, at: int) -> None:
        self._name, self._options = columns.names[at], options
        self._in_percent = re.search("%|pct|percent", self._name, re.I) is not None
        #: A spreadsheet drops the last zeros, so the finest of the first cells shows how the column was rounded.
        self._step = min(map(self._step_of, columns.texts(at)), default=1.0)

    def _step_of(self, text: str) -> float:
        decimals, exponent = re.search(r"[.,](\d+)", text), re.search(r"e-(\d{1,2})\b", text, re.I)
        places = (len(decimals[1]) if decimals else 0) + (int(exponent[1]) if exponent else 0)
        return 10.0 ** -min(places + 2 * (self._in_percent or "%" in text), 15)

    def conversions(self, users: int, cell: Any, line: int, numbers: NumberReader) -> int:
        text, rate = as_text(cell), numbers.number(cell, self._name, line)
        if self._in_percent and "%" not in text:
            rate /= 100
        elif rate > 1 and "%" not in text:
            raise FileError(
                f"line {line}: is the rate {shown(text)} a percentage? Write a % sign in the cells, or in the "
                "column's name."
            )
        if not 0 <= rate <= 1:
            raise Refusal("invalid_field", f"{shown(self._name)} must be from 0 to 100%, not {shown(text)}")
        count, doubt = rate * users, users * min(self._step, self._step_of(text)) / 2
        off = abs(count - round(count))
        is_whole = off <= 1e-6 * count
        if off > doubt and not is_whole:
            raise Refusal(
                "invalid_field",
                f"no number of the {users:,} users gives the rate {shown(text)}, which must be the share who converted",
            )
        if doubt > max(0.5, _HARMLESS * sqrt(count * (1 - rate))):
            if not is_whole:
                cause = f"the rate {shown(text)} is rounded too far for {users:,} users (give the conversions)"
                raise Refusal("invalid_field", cause)
            self._options.warn(
                f"{shown(self._name)} has few digits for so many users. If it was rounded, the p-values may be far "
                "too small: give the conversions themselves."
            )
        return round(count)
