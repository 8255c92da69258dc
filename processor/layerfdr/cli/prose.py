"""Sentences on standard output, and the tables that stand among them."""

import shutil
import sys
import textwrap
from collections.abc import Collection, Sequence

from layerfdr.cli.terminal import padded, safe

_WIDEST = 110


def paragraph(text: str, indent: str = "") -> str:
    """Wrapped between words on a terminal, and one line in a pipe, where it may be searched."""
    if not sys.stdout.isatty():
        return indent + safe(text)
    width = max(40, min(_WIDEST, shutil.get_terminal_size().columns))
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    wrapper.initial_indent = wrapper.subsequent_indent = indent
    return wrapper.fill(safe(text))


def columns(header: Sequence[str], rows: Sequence[Sequence[str]], names: Collection[int], indent: str) -> str:
    """The columns in `names` are set to the left, and the others to the right."""
    cells = [list(map(safe, row)) for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    right = [column not in names for column in range(len(header))]
    return "\n".join(indent + "  ".join(map(padded, row, widths, right)).rstrip() for row in cells)


def _width(text: str) -> int:
    """On a terminal, where a character may take two columns or none."""
    room = 2 * len(text)
    return room - (len(padded(text, room)) - len(text))
