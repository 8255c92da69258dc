"""CSV and its relatives."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from layerfdr.files.header import SAMPLE_ROWS, find_header, width
from layerfdr.files.options import FileError, Grid, ReadOptions
from layerfdr.files.source import MAX_LINE, Text

_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE_CHARACTERS = 2**20
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
#: Windows-1252 leaves five bytes undefined. They keep their own values, so different names stay different.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}

Lines = Iterable[tuple[int, str]]


def read_delimited(text: Text, options: ReadOptions) -> Grid:
    csv.field_size_limit(MAX_LINE)
    lines, delimiter = _decoded(text.lines(), options), options.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*\n', text.start, re.I):
        next(lines)
        delimiter = delimiter or declared[1]
    sample, size = [], 0
    for entry in islice(lines, 2 * SAMPLE_ROWS):
        sample.append(entry)
        if (size := size + len(entry[1])) > _SAMPLE_CHARACTERS:
            break
    for number, line in sample[:5]:
        if re.match(r'\s*(\{\s*"\w+"\s*:|[{\[]\s*$)', line):
            raise FileError(f"line {number} starts JSON, which allows no comment or other text before it")
    return _rows(chain(sample, lines), delimiter or _sniff(sample, options), check_quotes=True)


def _decoded(lines: Lines, options: ReadOptions) -> Iterator[tuple[int, str]]:
    """A wrong code page misspells names but keeps them apart, so it cannot change a decision."""
    for number, line in lines:
        if not line.isascii():
            if _NOT_UTF8.search(line):
                options.note("the file is not UTF-8, and is read as Windows-1252; if names look wrong, use --encoding")
                line = line.translate(_WINDOWS)  # those bytes alone, so a name reads the same on every line
            line = line.lstrip("\ufeff")  # files that were joined end to end
        if "\0" in line:
            raise FileError(f"line {number} holds NUL bytes: this is no text file, or it needs --encoding")
        yield number, line


def _sniff(sample: Lines, options: ReadOptions) -> str:
    """The delimiter that gives a header, with rows under it that are as wide."""

    def score(delimiter: str) -> tuple[bool, bool, int]:
        rows = list(_rows(sample, delimiter, check_quotes=False))
        header = find_header(rows, options)
        if header is None:
            return False, False, max((width(cells) for _, cells in rows), default=0)
        columns, below = len(rows[header][1]), rows[header + 1 :]
        if columns == 1 and any(other in rows[header][1][0] for other in _DELIMITERS):
            return False, False, 0
        return True, columns > 1, sum(len(cells) == columns for _, cells in below)

    best = max(_DELIMITERS, key=score)
    return " " if not score(best)[1] and _spaced(sample, options) else best


def _spaced(sample: Lines, options: ReadOptions) -> bool:
    """Whether spaces part the rows as they part the header, as in the output of R's `write.table`."""
    rows = list(_rows(sample, " ", check_quotes=False))
    header = find_header(rows, options)
    if header is None or header + 1 == len(rows):
        return False
    widths = {width(cells) - width(rows[header][1]) for _, cells in rows[header + 1 :]}
    return widths in ({0}, {1}) and width(rows[header][1]) > 1


def _rows(lines: Lines, delimiter: str, check_quotes: bool) -> Grid:
    record: list[tuple[int, str]] = []  # the lines of the row that is being read

    def feed() -> Iterator[str]:
        size = 0
        for entry in lines:
            size = size + len(entry[1]) if record else len(entry[1])
            record.append(entry)
            if size > MAX_LINE:
                raise _open_quote(record[0][0])
            yield entry[1]

    for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
        line = record[0][0]
        if check_quotes and len(record) > 1:  # a cell of several lines, or a stray quote that swallows rows
            try:
                padded = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
                texts = [padded.sub('"', text) for _, text in record]
                list(csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True))
            except csv.Error:
                raise _open_quote(line) from None
        record.clear()
        if (cells and cells[0].strip(" \t\x1a\xa0")) or "".join(cells[1:]).strip():
            yield line, cells


def _open_quote(line: int) -> FileError:
    return FileError(f'line {line} opens a quote (") that is not closed properly, and would swallow the rows after it')
