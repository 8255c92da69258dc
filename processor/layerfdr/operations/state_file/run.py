"""One run on a state file. Through any crash, each decision reaches the history and the output file just once.

1. Note in `FILE.running` where the history ends, and which output file is to get the decisions.
2. Append each decision to the history.
3. Replace the state file. Only now do the decisions count.
4. Append them to the output file.
5. Remove the note.

A run that finds a note first mends what the last one left: it cuts the history back, or does step 4 again.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO

import msgspec
from filelock import FileLock, Timeout

from layerfdr.common.atomic_write import write_atomically
from layerfdr.engine import Engine, Outcome, decisions_in
from layerfdr.engine.decision import Decision, encode_decision
from layerfdr.engine.records import Record
from layerfdr.errors import LayerFDRError, StateError
from layerfdr.operations.state_file.history import Extent, History, extent_at
from layerfdr.operations.state_file.state import read_state, write_state


class Output(msgspec.Struct):
    path: str
    format: str
    #: Whether the decisions' `meta` holds a table's columns.
    kept: bool = False


#: Appends the decisions to the file. The last argument is true if an earlier try may have appended some.
Append = Callable[[Output, Engine, Iterable[Decision], bool], object]


class _Note(msgspec.Struct):
    start: Extent
    output: Output | None


class _RecordingEngine(Engine):
    history: BinaryIO

    def apply(self, record: Record, source: dict[str, int] | None = None) -> Outcome:
        outcome = super().apply(record, source)
        for decision in decisions_in(outcome):
            self.history.write(encode_decision(decision) + b"\n")
        return outcome


@contextmanager
def kept_in(
    path: Path, output: Output | None = None, append: Append | None = None, warn: Callable[[str], None] = print
) -> Iterator[Engine]:
    """The file is locked throughout, and replaced only if the block ends without an error."""
    with _locked(path := path.resolve()):
        engine, note_path = _RecordingEngine(), path.with_name(path.name + ".running")
        history = read_state(path, engine)
        if note_path.exists():
            _mend(note_path, history, engine, append, resumed=True)
        note = _Note(_fitted(history, warn), output)
        write_atomically(note_path, msgspec.json.encode(note))
        try:
            with _appending(history.path, like=path) as engine.history:
                yield engine
                engine.history.flush()
                os.fsync(engine.history.fileno())
                extent = extent_at(history.path, engine.history.tell())
        except BaseException:
            with suppress(OSError):  # the next run does it then
                _mend(note_path, History(history.path, note.start), engine, append, resumed=False)
            raise
        write_state(path, engine, extent)
        _mend(note_path, History(history.path, extent), engine, append, resumed=False)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    if not path.parent.is_dir():
        raise StateError(f"the folder of the state file {path} does not exist")
    lock = FileLock(path.with_name(path.name + ".lock"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise StateError(f"another run is using the state file {path}; try again when it has ended") from None
    try:
        yield
    finally:
        lock.release()


def _appending(path: Path, like: Path) -> BinaryIO:
    """A new history is no more readable than its state file."""
    mode = like.stat().st_mode & 0o666 | 0o200 if like.exists() else 0o666
    return open(path, "ab", opener=lambda name, flags: os.open(name, flags, mode))


def _mend(note_path: Path, history: History, engine: Engine, append: Append | None, resumed: bool) -> None:
    """Steps 4 and 5, if the noted run got past step 3. Otherwise it undoes step 2."""
    try:
        note = msgspec.json.decode(note_path.read_bytes(), type=_Note)
    except ValueError:
        raise StateError(f"{note_path} is damaged; remove it, and check the last run's output file") from None
    if note.start == history.extent:
        if not note.start.size:
            history.path.unlink(missing_ok=True)
        elif not history.is_lost:
            os.truncate(history.path, note.start.size)
    elif note.output and append:
        try:
            append(note.output, engine, history.decisions(start=note.start.size), resumed)
        except (OSError, LayerFDRError) as error:
            raise LayerFDRError(
                f"the decisions are kept in the history, but {note.output.path} lacks some of them ({error}). The "
                f"next run appends those first; to do without, remove {note_path}"
            ) from None
    note_path.unlink()


def _fitted(history: History, warn: Callable[[str], None]) -> Extent:
    """Makes the history's file end where the state says. What is taken from it is set aside, and never deleted."""
    path, lost = history.path, history.is_lost
    extent = Extent() if lost else history.extent
    if lost:
        warn(f"the history {path} is missing, or is another state's; a new one starts now. Keep the two files together")
    if path.exists() and path.stat().st_size > extent.size:
        aside = next(name for n in count(1) if not (name := path.with_name(f"{path.name}.old{n}")).exists())
        with path.open("rb") as file:
            file.seek(extent.size)
            write_atomically(aside, file.read())
        os.truncate(path, extent.size)
        warn(f"the history held decisions that the state file does not know of; they are now in {aside}")
    return extent
