"""CSV and its relatives."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, dropwhile, islice
from typing import NamedTuple

from layerfdr.sources.files.cells import looks_numeric
from layerfdr.sources.files.formats.input_file import MAX_LINE, DecodedText
from layerfdr.sources.files.formats.markdown import read_markdown
from layerfdr.sources.files.formats.space_aligned import read_aligned, read_words
from layerfdr.sources.files.layout.header import SAMPLE_ROWS, find_header, width
from layerfdr.sources.files.layout.table_top import Layout
from layerfdr.sources.files.options import FileError, Grid, Lines, ReadOptions

_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE_CHARACTERS = 2**20
#: As in VCF. There may be hundreds, and they speak of p-values.
_META_LINE = re.compile(r"##\w+=")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
#: Windows-1252 leaves five bytes undefined. They keep their own values, so different names stay different.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}


def read_delimited(text: DecodedText, options: ReadOptions) -> tuple[Grid, Layout]:
    csv.field_size_limit(MAX_LINE)
    lines, delimiter = _decoded(text.lines(), options), options.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*\n', text.start, re.I):
        next(lines)
        delimiter = delimiter or declared[1]
    lines = dropwhile(lambda entry: _META_LINE.match(entry[1]), lines)
    sample, size = [], 0
    for entry in islice(lines, 2 * SAMPLE_ROWS):
        sample.append(entry)
        if (size := size + len(entry[1])) > _SAMPLE_CHARACTERS:
            break
    for number, line in sample[:5]:
        if re.match(r'\s*(\{\s*"\w+"\s*:|[{\[]\s*$)', line):
            raise FileError(f"line {number} starts JSON, which allows no text before it, except comments after # or //")
    if delimiter in (None, "|") and (grid := read_markdown(sample, lines, options)):
        return grid, "delimited"
    if delimiter is None:
        delimiter, fit = _sniff(sample, options)
        if not (fit.parts_header and fit.rows) and (grid := read_aligned(sample, lines, options)):
            return grid, "spaced"
        if not fit.has_header and 2 * fit.rows < len(sample) - 1 and (grid := read_words(sample, lines, options)):
            return grid, "spaced"
    return _rows(chain(sample, lines), delimiter, check_quotes=True), "spaced" if delimiter == " " else "delimited"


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


class _DelimiterFit(NamedTuple):
    has_header: bool
    parts_header: bool
    #: How many rows are as long as the header. With no header, how many have a number among several cells.
    rows: int


def _sniff(sample: Sequence[tuple[int, str]], options: ReadOptions) -> tuple[str, _DelimiterFit]:
    """The delimiter that gives a header, with rows under it that are as wide."""

    def fit(delimiter: str) -> _DelimiterFit:
        rows = list(_rows(sample, delimiter, check_quotes=False))
        header = find_header(rows, options)
        if header is None:
            return _DelimiterFit(
                False, False, sum(width(cells) > 1 and any(map(looks_numeric, cells)) for _, cells in rows)
            )
        names, below = rows[header][1], rows[header + 1 :]
        columns = len(names)
        cuts_a_name = delimiter == "|" and any(name.rstrip().endswith(">") for name in names)  # as in Pr(>|z|)
        if cuts_a_name or (columns == 1 and any(other in names[0] for other in _DELIMITERS)):
            return _DelimiterFit(False, False, 0)
        return _DelimiterFit(True, columns > 1, sum(len(cells) == columns for _, cells in below))

    fits = {delimiter: fit(delimiter) for delimiter in _DELIMITERS}
    text = "".join(line for _, line in sample)
    best = max(fits, key=lambda each: (fits[each], not fits[each].has_header and each in text))
    return best, fits[best]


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
