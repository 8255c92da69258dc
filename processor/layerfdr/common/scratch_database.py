"""Where rows wait that need not fit in memory."""

import sqlite3
from collections.abc import Callable
from typing import Any

from layerfdr.common.scratch_files import NoScratchSpace

_OF_THE_FOLDER = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)


def _blaming_the_folder(method: Callable[..., Any]) -> Any:
    def call(*arguments: Any) -> Any:
        try:
            return method(*arguments)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF in _OF_THE_FOLDER:
                raise NoScratchSpace(error) from None
            raise

    return call


class _Cursor(sqlite3.Cursor):
    """Reading may write too: a sort spills to a file, and a full cache gives up its changed pages."""

    execute = _blaming_the_folder(sqlite3.Cursor.execute)
    fetchone = _blaming_the_folder(sqlite3.Cursor.fetchone)
    fetchmany = _blaming_the_folder(sqlite3.Cursor.fetchmany)
    fetchall = _blaming_the_folder(sqlite3.Cursor.fetchall)
    __next__ = _blaming_the_folder(sqlite3.Cursor.__next__)


class _Connection(sqlite3.Connection):
    executemany = _blaming_the_folder(sqlite3.Connection.executemany)
    executescript = _blaming_the_folder(sqlite3.Connection.executescript)
    commit = _blaming_the_folder(sqlite3.Connection.commit)

    def execute(self, statement: str, values: Any = (), /) -> Any:
        """Only `cursor` makes the connection forget its old cursors, which would otherwise pile up."""
        return self.cursor(_Cursor).execute(statement, values)


def scratch_database(schema: str = "", **options: Any) -> sqlite3.Connection:
    """A temporary file, which SQLite removes however the process ends. Any thread may use it, or close it.

    It raises `NoScratchSpace` when the file cannot be written.
    """
    db: sqlite3.Connection = sqlite3.connect("", check_same_thread=False, factory=_Connection, **options)
    db.executescript(schema)
    return db
