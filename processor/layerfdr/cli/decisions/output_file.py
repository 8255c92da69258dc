"""`--output FILE`: appending decisions to a file, so that a second try adds only what the first did not."""

import csv
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from layerfdr.cli.decisions.as_csv import DecisionCsv, FindSession
from layerfdr.cli.output import as_csv_text
from layerfdr.engine.decision import Decision, decode_decision, encode_decision
from layerfdr.errors import LayerFDRError
from layerfdr.operations.state_file.run import Output

#: How a file of decisions starts.
BEGINNINGS = {"jsonl": (b'{"schema":',), "csv": (b"session,id,seq,", b"verdict,experiment,variant,")}
_BOM = b"\xef\xbb\xbf"


def checked_output(path: Path, output_format: str | None, kept: bool = False) -> Output:
    """Before any work is done, so that no decision is made that has nowhere to go."""
    if output_format == "table":
        raise LayerFDRError("--output takes --format jsonl or csv")
    output = Output(str(path.resolve()), output_format or ("csv" if path.suffix.lower() == ".csv" else "jsonl"), kept)
    if path.exists() and not path.is_file():
        raise LayerFDRError(f"--output {path} must be an ordinary file; without --output, decisions are printed")
    with path.open("ab+") as file:
        file.seek(0)
        start = file.read(100).removeprefix(_BOM).replace(b'"', b"" if output.format == "csv" else b'"')
    if not any(start.startswith(each) or each.startswith(start) for each in BEGINNINGS[output.format]):
        raise LayerFDRError(f"--output {path} holds something other than decisions as {output.format}; name a new file")
    return output


def append_decisions(output: Output, find_session: FindSession, decisions: Iterable[Decision], resumed: bool) -> int:
    """If `resumed`, a last record that was cut short is removed, and the decisions that the file has are passed over.

    Returns how many were appended.
    """
    is_csv, appended = output.format == "csv", 0
    with Path(output.path).open("ab+") as file:
        lacking = _lacking(file, is_csv, decisions) if resumed else iter(decisions)
        if (first := next(lacking, None)) is None:
            return 0
        if file.seek(0, os.SEEK_END) and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n":
            file.write(b"\n")
        header = _cells(next(_records(file, is_csv), b"")) if is_csv else ()
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        as_csv = DecisionCsv(text, find_session, output.kept, header)
        for decision in chain([first], lacking):
            as_csv(decision) if is_csv else file.write(encode_decision(decision) + b"\n")
            appended += 1
        text.flush()
        os.fsync(file.fileno())
    return appended


def _lacking(file: BinaryIO, is_csv: bool, decisions: Iterable[Decision]) -> Iterator[Decision]:
    """A last record with no line break is cut off, unless it is whole and is not about to be written again."""

    def identity(decision: Decision) -> tuple[str, int]:
        return as_csv_text(decision.session) if is_csv else decision.session, decision.seq

    last_seqs, size, unended = _survey(file, is_csv)
    lacking = (each for each in decisions if each.seq > last_seqs.get(identity(each)[0], 0))
    if (first := next(lacking, None)) is not None:
        if unended in (None, identity(first)):
            file.truncate(size)
        yield first
        yield from lacking


def _survey(file: BinaryIO, is_csv: bool) -> tuple[dict[str, int], int, tuple[str, int] | None]:
    """Of the records that end in a line break: each session's last seq, and their size. Then the one after them."""
    last_seqs: dict[str, int] = {}
    header: list[str] = []
    size = 0
    for number, record in enumerate(_records(file, is_csv), 1):
        if not record.endswith(b"\n"):
            with suppress(ValueError, csv.Error):
                return last_seqs, size, _identity(record, header)
            break
        try:
            if is_csv and not header:
                header = _cells(record)
            elif record.strip():
                last_seqs.update([_identity(record, header)])
        except (ValueError, csv.Error):
            raise LayerFDRError(f"record {number:,} of {file.name} is no decision") from None
        size += len(record)
    return last_seqs, size, None


def _records(file: BinaryIO, is_csv: bool) -> Iterator[bytes]:
    """In CSV, a line break within quotes ends none. Only the last may lack its own."""
    file.seek(0)
    record = b""
    for line in file:
        record += line
        if not (is_csv and record.count(b'"') % 2):
            yield record
            record = b""


def _cells(record: bytes) -> list[str]:
    csv.field_size_limit(max(csv.field_size_limit(), len(record)))
    return next(csv.reader(io.StringIO(record.decode("utf-8-sig"), newline="")), [])


def _identity(record: bytes, header: list[str]) -> tuple[str, int]:
    if not header:
        decision = decode_decision(record.removeprefix(_BOM))
        return decision.session, decision.seq
    cells = dict(zip(header, _cells(record), strict=True))
    return cells["session"], int(cells["seq"])
