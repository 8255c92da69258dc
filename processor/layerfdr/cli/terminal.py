"""Talking to a person. Users' text is printed through `safe`, so that it cannot steer the terminal."""

import os
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

import click

_COLOURS = {"error": "red", "refused": "red", "warning": "yellow", "note": "cyan"}
_WIDEST = 110


def safe(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def coloured(text: str, colour: str, stream: TextIO) -> str:
    wanted = stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return click.style(text, fg=colour) if wanted else text


def say(kind: str, message: str) -> None:
    """A line on standard error. `kind` may be empty."""
    label = coloured(f"{kind}:", _COLOURS[kind], sys.stderr) + " " if kind else ""
    print(label + safe(message), file=sys.stderr, flush=True)


def plural(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def padded(text: str, width: int, right: bool = False) -> str:
    gap = " " * (width - _width(text))
    return gap + text if right else text + gap


def paragraph(text: str, indent: str = "") -> str:
    """Wrapped between words on a terminal, and one line in a pipe, where it may be searched."""
    if not sys.stdout.isatty():
        return indent + safe(text)
    width = max(40, min(_WIDEST, shutil.get_terminal_size().columns))
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    wrapper.initial_indent = wrapper.subsequent_indent = indent
    return wrapper.fill(safe(text))


def table(
    header: Sequence[str], rows: Sequence[Sequence[object]], names: Collection[int] | None = None, indent: str = ""
) -> str:
    """Plain columns that never wrap or cut a name. Those of figures, or all but `names`, are set to the right."""
    cells = [[safe(f"{cell:,}" if type(cell) is int else str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    right = [n > 0 and all(row[n][:1] in "-0123456789" for row in cells[1:]) for n in range(len(header))]
    if names is not None:
        right = [n not in names for n in range(len(header))]
    lines = ["  ".join(map(padded, row, widths, right)).rstrip() for row in cells]
    return "\n".join(indent + line for line in lines)


@contextmanager
def progress(description: str, shown: bool = True) -> Iterator[Callable[[int | None, int | None], None]]:
    """Gives a function to call with the work done and its total. The bar appears only on a terminal."""
    if not (shown and sys.stderr.isatty()):
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn(description, markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(file=sys.stderr, highlight=False, markup=False, emoji=False, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=None if done is None else total)
