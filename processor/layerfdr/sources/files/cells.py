"""Cells as people type them."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time
from decimal import Decimal, InvalidOperation
from math import isfinite
from typing import Any

from layerfdr.engine.records.scalars import at_most_one
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.options import FileError, ReadOptions

_PLAIN = re.compile(r"0\.\d+|[01]|\d(?:\.\d+)?[eE]-\d{1,3}", re.ASCII)
_SIGNED = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d{1,3})?", re.ASCII)
_TYPOGRAPHY = str.maketrans("−–≤≥⁻⁰¹²³⁴⁵⁶⁷⁸⁹－０１２３４５６７８９．", "--<>-0123456789-0123456789.")
_NUMBER = re.compile(r"([-+]?)\s*([\d.,]*\d[.,]?)(?:(?:e|\s*[x×*·]\s*10\^?)([-+]?\d{1,4}))?\s*(%?)", re.ASCII | re.I)
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:[\s'’]\d{3})+(?:[.,]\d+)?")
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪฿₴₦₫₱]|USD|EUR|GBP|JPY|CHF|CAD|AUD|INR|CNY|BRL|SEK|NOK|DKK|PLN|kr\.?|zł)"
_MONEY = re.compile(rf"([-+]?)\s*{_CURRENCY}\s*(.+)|()(.+?)\s*{_CURRENCY}")
#: A lone digit in brackets numbers a column or a footnote.
_ACCOUNTING_MINUS = re.compile(r"\((?!\d\))\s*([^-+()]+?)\s*\)(%?)|([^-+()]+?)\s*-(%?)")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_OTHER_MARK = {".": ",", ",": "."}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "."}
_LOST = re.compile(r"n\.?\s?s\.?|(?:not?n?[- ]?|in)sig(?:\.|nificant)?|>=?\s*[\d.,]+\s*%?", re.I)


def as_text(cell: Any) -> str:
    """An id or a group. Text stays as it is, less its padding; other cells read as a spreadsheet shows them."""
    if type(cell) is str:
        text = cell.strip()
        return text[2:-1] if '="' in text and text.startswith('="') and text.endswith('"') else text  # Excel's ="007"
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time() and not cell.tzinfo:
        return date.isoformat(cell)
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def is_missing(cell: Any) -> bool:
    """Empty, or as R, pandas, SQL, SAS and Excel write that."""
    return as_text(cell).lower() in _MISSING


def is_failed(cell: Any) -> bool:
    """Missing, but because a formula or a calculation has failed."""
    return as_text(cell).lower() in ("#n/a", "nan")


def is_lost(text: str) -> bool:
    """A test that was run, and of which only "not significant" is left."""
    return _LOST.fullmatch(text) is not None


def looks_numeric(cell: Any) -> bool:
    return _NUMBER.fullmatch(_as_plain(as_text(cell)).lstrip("<")) is not None


def roughly(cell: Any) -> float | None:
    """A cell's number, for judging what a column holds. It asks no question, and makes no note."""
    text = _as_plain(as_text(cell)).lstrip("'<= ").rstrip("* ")
    return _ROUGH.parse(text, 0, in_doubt_decimal=True) if len(text) < 100 else None


class NumberReader:
    """Reads a file's numbers. `1,234` and `1.234` are settled by the file's other numbers, or asked about."""

    def __init__(self, options: ReadOptions, sample: list[Any], counts: Sequence[Any] = ()) -> None:
        """`counts` are cells that hold whole numbers, so that `1,234` there shows what separates thousands."""
        self._options = options
        matches = (_match(_as_plain(cell.strip())) for cell in sample if type(cell) is str)
        marks = {_decimal_mark(match[2]) for match in matches if match} - {None}
        marks = marks or {_OTHER_MARK[text[-4]] for text in map(as_text, counts) if _has_thousands(text)}
        self._mark = options.decimal or (marks.pop() if len(marks) == 1 else None)

    def p_value(self, cell: Any, line: int) -> float:
        if type(cell) is not str:
            return at_most_one(self.number(cell, "p-value", line))
        if _PLAIN.fullmatch(cell):
            return float(cell)
        text = re.sub(r"^'?(?:p\s*(?:=|(?=[<>]))\s*)?|\s*\*+$", "", as_text(cell).translate(_TYPOGRAPHY), flags=re.I)
        if is_lost(text):
            if self._options.ns_as_one:
                self._options.note("tests that were run and lost, such as 'n.s.', count as p = 1")
                return 1.0
            raise Refusal(
                "invalid_field",
                f"{shown(cell)} is no p-value, but it means that a test was run and lost. Leaving such tests "
                "out voids the guarantee: --ns-as-one counts them as p = 1",
            )
        # No p-value has thousands, so either mark is a decimal one.
        value = self.parse(text.lstrip("<= ") if text[:1] == "<" else text, line, in_doubt_decimal=True)
        if value is None:
            raise _no_number(cell, "p-value")
        if text[:1] == "<":
            self._options.note("a p-value given as a bound, such as '<0.001', is read as that bound")
        return at_most_one(value)

    def number(self, cell: Any, what: str, line: int) -> float:
        value = None
        if type(cell) is str and _SIGNED.fullmatch(cell) and not _AMBIGUOUS.fullmatch(cell.lstrip("-")):
            value = float(cell)
        elif isinstance(cell, str):
            value = self.parse(_as_plain(as_text(cell).removeprefix("'")), line, in_doubt_decimal=False)
        elif isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
            value = float(Decimal(cell))
        if value is None or not isfinite(value):
            raise _no_number(cell, what)
        return value

    def count(self, cell: Any, what: str, line: int) -> int:
        text = as_text(cell).removeprefix("'")
        if text.isascii() and text.isdecimal() and len(text) < 16:
            return int(text)
        if isinstance(cell, str) and _AMBIGUOUS.fullmatch(text) and text[-4] != self._mark:
            if not self._mark and not _has_thousands(text):
                raise _which_mark(text[-4], text, line)
            return int(text.replace(text[-4], ""))
        value = self.number(cell, what, line)
        if not (0 <= value <= 2**53 and value.is_integer()) or "%" in text:
            raise Refusal("invalid_field", f"the {what} {shown(text)} is not a count: a whole number, 0 or more")
        return int(value)

    def parse(self, text: str, line: int, in_doubt_decimal: bool) -> float | None:
        if not (match := _match(text)):
            return None
        sign, digits, exponent, percent = match.groups()
        mark = _decimal_mark(digits)
        if mark is None and _AMBIGUOUS.fullmatch(digits):
            written = digits[-4]
            mark = written if in_doubt_decimal or exponent else self._settle(written, text, line)
        thousands = _OTHER_MARK.get(mark or "", "")
        if thousands and thousands in digits:
            if not re.fullmatch(rf"\d{{1,3}}(?:\{thousands}\d{{3}})+(?:\{mark}\d*)?", digits):
                return None
            digits = digits.replace(thousands, "")
        try:  # through decimal text, so that 3% is the very float that 0.03 is
            return float(Decimal(f"{sign}{digits.replace(',', '.')}e{int(exponent or 0) - 2 * len(percent)}"))
        except InvalidOperation:
            return None

    def _settle(self, written: str, text: str, line: int) -> str:
        if self._options.decimal or self._mark == "." or written == (self._mark or "."):
            return self._mark or "."
        raise _which_mark(written, text, line)


def _which_mark(written: str, text: str, line: int) -> FileError:
    return FileError(
        f"line {line}: in {shown(text)}, is {written!r} a decimal mark, or does it separate thousands? "
        "Name the decimal mark with --decimal . or --decimal ,"
    )


def _has_thousands(count: str) -> bool:
    """`1.234` is a whole number in only one reading, but `12.000` is in both."""
    return _AMBIGUOUS.fullmatch(count) is not None and not count.endswith("000")


def _as_plain(text: str) -> str:
    """Without a currency, and with its minus in front: accounts write `($3.12)` or `3.12-`. Not for p-values."""
    text = text.translate(_TYPOGRAPHY)
    if len(text) > 100:
        return text
    for _ in range(2):  # the currency may stand inside the brackets, or outside
        if match := _ACCOUNTING_MINUS.fullmatch(text):
            text = "-" + "".join(filter(None, match.groups()))
        elif match := _MONEY.fullmatch(text):
            text = "".join(filter(None, match.groups()))
    return text


def _match(text: str) -> re.Match[str] | None:
    text = text.strip().translate(_TYPOGRAPHY).replace("\xa0", " ").replace("\u202f", " ")
    return _NUMBER.fullmatch(re.sub(r"[\s'’]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text)


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that these digits prove, if they prove one."""
    marks = re.findall("[.,]", digits)
    if not marks or _AMBIGUOUS.fullmatch(digits):
        return None
    return str(marks[-1]) if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")


def _no_number(cell: Any, what: str) -> Refusal:
    if cell is None or (isinstance(cell, str) and not cell.strip()):
        return Refusal("invalid_field", f"the {what} is empty")
    return Refusal("invalid_field", f"the {what} {shown(cell)} is not a number")


_ROUGH = NumberReader(ReadOptions(), [])
