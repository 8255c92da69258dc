"""Results on standard output: as a table, as JSON Lines or as CSV."""

import csv
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TextIO

import msgspec

from layerfdr.cli.terminal import safe


def chosen_format(asked: str | None) -> str:
    return asked or ("table" if sys.stdout.isatty() else "jsonl")


def write_json(value: object) -> None:
    text = msgspec.json.encode(value).decode()
    if sys.stdout.isatty() and not text.isprintable():  # JSON leaves C1 controls and direction marks as they are
        import json

        text = json.dumps(json.loads(text), separators=(",", ":"))
    sys.stdout.write(text + "\n")


def as_csv_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    return "'" + text if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else text


def csv_writer(stream: TextIO | None = None) -> Callable[[Iterable[object]], None]:
    stream = stream or sys.stdout
    writer, on_terminal = csv.writer(stream, lineterminator="\n"), stream.isatty()
    quoting_writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL)

    def cell(value: object) -> object:
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, dict | list):
            value = msgspec.json.encode(value).decode()
        if not isinstance(value, str):
            return value
        return safe(as_csv_text(value)) if on_terminal else as_csv_text(value)

    def write(row: Iterable[object]) -> None:
        cells = [cell(value) for value in row]
        # csv quotes neither of these, but a spreadsheet may start a new cell after one.
        risky = any(isinstance(text, str) and ("\r" in text or ";" in text or "\t" in text) for text in cells)
        (quoting_writer if risky else writer).writerow(cells)

    return write


def write_rows(rows: Iterable[Mapping[str, Any]], output_format: str) -> None:
    """As JSON Lines, or as CSV with a column for each field; nested fields are named `outer.inner`."""
    if output_format == "jsonl":
        for row in rows:
            write_json(row)
    elif flat := [_flattened(row) for row in rows]:
        names, write = list(dict.fromkeys(name for row in flat for name in row)), csv_writer()
        write(names)
        for row in flat:
            write(row.get(name) for name in names)


def _flattened(row: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in row.items():
        flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat
