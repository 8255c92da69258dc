"""Columns that spaces set apart, as programs print them. An empty cell shows there only by its position."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from layerfdr.sources.files.cells import is_lost, is_missing, looks_numeric
from layerfdr.sources.files.column_names import TWO_WORDS, role
from layerfdr.sources.files.layout.header import evidence_named, find_numbered, is_evidence
from layerfdr.sources.files.options import FileError, Grid, Lines, ReadOptions

_WORD = re.compile(r'"(?:[^"]|"")*+"(?![^ \t\n])|[<>] [\d.][^ \t\n]*|(?P<padded>-?[\d.]++e[-+] {1,2}\d+)|[^ \t\n]+')
_NAME = re.compile(rf"(?:{TWO_WORDS.pattern})[^ \t\n]*|{_WORD.pattern}", re.I)
_RULE = re.compile(r"\s*[-=_+]{3}[-=_+ ]*\s*")
_PROSE = re.compile(r"\S:(\s|$)| = |^\s*[(\[]\d+ rows?\b|^# ")
_NEEDS_CARE = re.compile(r"[^ -!#-~\n]|[:=<>|] ")
_ADJUSTED = re.compile(r"p.?values? (are |were )?adjust(?!ment: none)", re.I)
#: Under the header of a tibble.
_TYPES = re.compile(r"(\s*+<[\w:]++>)++\s*")
_FOOTER = "the text from line {} on is left out, as no part of the table"
_HEADERS = _SENTENCES = 10
_STARS = ("***", "**", "*", ".")


class _Word(NamedTuple):
    start: int
    end: int
    text: str


def read_aligned(sample: Sequence[tuple[int, str]], rest: Lines, options: ReadOptions) -> Grid | None:
    """The header is the line that most of those below it fit. None unless the first of them does, or half of them."""
    lines = [(number, line) for number, line in sample if line.strip() and not _RULE.fullmatch(line)]
    plain = [(number, line) for number, line in lines if not _PROSE.search(line)]
    tables: dict[tuple[bool, int, int], _AlignedTable] = {}
    for number, header in plain:
        names = _texts(_words(header, _NAME))
        is_sure = bool(evidence_named(names, options))
        if len(names) > 1 and "\t" not in header and (is_sure or any(map(role, names))) and len(tables) < _HEADERS:
            below = [line for n, line in plain if n > number] or [line for n, line in lines if n > number]
            table = _AlignedTable(header, below, options)
            fitting = [table.fits(table.cells(line)) for line in below]
            if any(fitting) and (fitting[0] or 2 * sum(fitting) >= len(fitting)):
                tables[is_sure, sum(fitting), number] = table
    if not tables:
        return None
    *_, number = best = max(tables)
    return tables[best].rows(number, chain((entry for entry in sample if entry[0] > number), rest), options)


def read_words(sample: Sequence[tuple[int, str]], rest: Lines, options: ReadOptions) -> Grid | None:
    """For a table with no header that we know. None unless most lines have as many words, and a number among them."""
    rows = [(number, texts) for number, line in sample if (texts := _texts(_words(line)))]
    lengths = [len(texts) for _, texts in rows if len(texts) > 1 and any(map(looks_numeric, texts))]
    if not lengths or (2 * max(map(lengths.count, lengths)) < len(rows) and not find_numbered(rows, options)):
        return None
    return chain(rows, ((number, texts) for number, line in rest if (texts := _texts(_words(line)))))


def _words(line: str, pattern: re.Pattern[str] = _WORD) -> list[_Word]:
    """A bar on its own is Stata's frame. A tibble pads its exponents, as in `1.5e- 3`."""
    matches = (match for match in pattern.finditer(line) if match[0] != "|")
    return [_Word(*match.span(), match[0].replace(" ", "") if match["padded"] else match[0]) for match in matches]


def _texts(words: Iterable[_Word]) -> list[str]:
    return [text[1:-1].replace('""', '"') if text[0] == text[-1] == '"' else text for *_, text in words]


class _AlignedTable:
    def __init__(self, header: str, below: list[str], options: ReadOptions) -> None:
        names = _words(header, _NAME)
        firsts = [words[0] for line in below if (words := _words(line)) and not _TYPES.fullmatch(line)]
        has_row_names = firsts and all(word.start == 0 and word.end <= names[0].start for word in firsts)
        self._names = [_Word(0, 1, '""'), *names] if has_row_names else names
        self._header = _texts(self._names)
        self._evidence = evidence_named(self._header, options) or [
            at for at, name in enumerate(self._header) if role(name)
        ]
        self._is_padded = any("  " in line.rstrip() for line in (header, *below))
        aligned = [self._by_position(self._unstarred(line)) for line in below]
        self._is_aligned = self._is_padded and 2 * sum(cells is not None for cells in aligned) > len(aligned)
        rows = [self.cells(line) for line in below]
        #: Where no cell of the first rows is empty or has a space, counting the words is enough, and far quicker.
        self._is_plain = rows == [line.split() for line in below]
        rows = [cells[::-1] for cells in rows if self.fits(cells)]
        #: Counted from the right, because of row names.
        self._numeric = [
            -1 - at for at in range(len(names) - 1) if 2 * sum(is_evidence(row[at]) for row in rows) > len(rows)
        ]

    def _unstarred(self, line: str) -> list[_Word]:
        words = _words(line)
        return words[:-1] if self._is_padded and len(words) > len(self._names) and words[-1].text in _STARS else words

    def cells(self, line: str) -> list[str]:
        words = self._unstarred(line)
        return (self._is_aligned and self._by_position(words)) or _texts(words)

    def _by_position(self, words: list[_Word]) -> list[str] | None:
        """Each word under its name. None unless each number starts or ends just where a name does."""
        cells: list[list[_Word]] = [[] for _ in self._names]
        last, loose = None, []
        for word in words:
            under = [at for at, name in enumerate(self._names) if word.start < name.end and name.start < word.end]
            flush = [at for at in under if word.start == self._names[at].start or word.end == self._names[at].end]
            follows = last is not None and word.start == cells[last][-1].end + 1 and under in ([], [last])
            if last is not None and follows and (word.text in _STARS or not looks_numeric(cells[last][0].text)):
                cells[last].append(word)
            elif not under:
                loose.append(word)
            elif (is_evidence(word.text) and (loose or not flush)) or cells[last := (flush or under)[0]]:
                return None
            else:
                cells[last], loose = [*loose, word], []
        return None if loose else [" ".join(_texts(cell)) for cell in cells]

    def fits(self, cells: list[str]) -> bool:
        """It may have one cell more than the header, for R's row names."""
        if (shift := len(cells) - len(self._header)) not in (0, 1):
            return False
        return all(_stands_for_a_number(cells[at + shift]) for at in self._evidence)

    def rows(self, last: int, lines: Lines, options: ReadOptions) -> Grid:
        """Text is a footer after a blank line or a rule, where it reads as a remark, or as a sentence that no result
        follows. A short row never is.
        """
        yield last, self._header
        length, results, heading, in_footer = len(self._header), 0, None, False
        sentences: list[tuple[int, list[str]]] = []
        for number, line in lines:
            cells = line.split()
            if not cells or _RULE.fullmatch(line):
                continue
            is_apart = results > 0 and number > last + 1
            if is_apart or not (self._is_plain and len(cells) == length and not _NEEDS_CARE.search(line)):
                cells = self.cells(line)
                if cells != self._header and self._is_text(line, cells, is_apart):
                    if not in_footer:
                        options.note(_FOOTER.format(sentences[0][0] if sentences else number))
                        sentences.clear()
                    if _ADJUSTED.search(line):
                        options.note(f"line {number} says that the p-values are adjusted, and layerfdr needs raw ones")
                    in_footer = True
                    if len(cells) >= length - 1 and not _PROSE.search(line) and not any(map(looks_numeric, cells)):
                        heading = number
                    continue
            if heading:
                raise FileError(f"line {heading} looks like a second header; split the file there")
            last, results, in_footer = number, results + 1, False
            if results > 1 and len(sentences) < _SENTENCES and self._is_sentence(line, cells, bool(sentences)):
                sentences.append((number, cells))
                continue
            if sentences:
                yield from sentences
                sentences.clear()
            yield number, cells
        if sentences:
            options.note(_FOOTER.format(sentences[0][0]))

    def _is_sentence(self, line: str, cells: list[str], follows_one: bool) -> bool:
        """It is mostly words, more than a row's cells of text could be."""
        if len(cells) == len(self._header) and self._evidence and cells[self._evidence[0]][-1:].isdigit():
            return False
        words = [word for word in line.split() if word.rstrip(".,").isalpha() and not _stands_for_a_number(word)]
        most = max(len(self._header) - len(self._numeric), len(line.split()) / 2)
        return (len(words) > min(most, 3) and not self.fits(cells)) or (follows_one and words == line.split())

    def _is_text(self, line: str, cells: list[str], is_apart: bool) -> bool:
        is_result = self.fits(cells) and all(_stands_for_a_number(cells[at]) for at in self._numeric)
        if _PROSE.search(line):
            return is_apart or not is_result
        return is_apart and not is_result and not (cells[1:] and all(map(is_evidence, cells[1:])))


def _stands_for_a_number(cell: str) -> bool:
    return is_evidence(cell) or is_missing(cell) or is_lost(cell) or cell.lower().strip("-") in ("", "inf")
