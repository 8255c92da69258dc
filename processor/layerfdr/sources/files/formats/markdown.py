"""Tables that are drawn with bars and a rule: Markdown's, and those of psql and mysql."""

import re
from collections.abc import Sequence
from html import unescape
from itertools import chain, pairwise

from layerfdr.sources.files.layout.header import evidence_named
from layerfdr.sources.files.options import FileError, Grid, Lines, ReadOptions

_RULE = re.compile(r"(?=.*[|+])\s*+[|+]?+(\s*+:?[-=]++:?\s*+[|+]?+)++\s*")
#: A bar that is escaped, or is part of `P>|t|`, parts nothing.
_CELL = re.compile(r"((?:\\.|> ?\|[tzTZ]\||[^|])*+)\|")
_EMPHASIS = re.compile(r"(\*\*|\*|`)([^*`]+)\1(\**)|__?([\d.<][^_]*)__?")


def read_markdown(sample: Sequence[tuple[int, str]], rest: Lines, options: ReadOptions) -> Grid | None:
    """The first table whose header names evidence, or else the first of Markdown's. None if there is neither."""
    found = [
        (at, _cells(line), "|" in rule)
        for at, ((_, line), (_, rule)) in enumerate(pairwise(sample))
        if "|" in line and _RULE.fullmatch(rule) and len(_cells(line)) == len(re.findall("[-=]+", rule))
    ]
    starts = [at for at, names, _ in found if evidence_named(names, options)] or [at for at, _, bars in found if bars]
    return _rows(chain(sample[starts[0] :], rest), options) if starts else None


def _rows(lines: Lines, options: ReadOptions) -> Grid:
    header, last = None, 0
    for (number, line), (_, following) in pairwise(chain(lines, [(0, "")])):
        if "|" in line and not _RULE.fullmatch(line):
            cells = _cells(line)
            if header and cells != header and number > last + 1 and _RULE.fullmatch(following):
                raise FileError(f"line {number} starts a second table, with other columns; split the file there")
            header = header or cells
            if any(cells):
                yield number, cells
        elif not _RULE.fullmatch(line):
            if line.strip():
                options.note("the text outside the table is left out")
            continue
        last = number


def _cells(line: str) -> list[str]:
    text = line.strip().removeprefix("|")
    return [_plain(cell.strip()) for cell in _CELL.findall(text if re.search(r"(?<!\\)\|$", text) else text + "|")]


def _plain(cell: str) -> str:
    if match := _EMPHASIS.fullmatch(cell):
        cell = match[4] or match[2] + match[3]
    return re.sub(r"\\([^\w\s]|_)|&#?\w+;", lambda match: match[1] or unescape(match[0]), cell)
