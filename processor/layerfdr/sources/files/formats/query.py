"""A SQL query, whose rows are the table. A row's line is its number, from 1.

All rows are set aside on disk before the first is read, so a query that fails half-way decides nothing, and the
database is not kept waiting.
"""

import pickle
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

import msgspec

from layerfdr.common.database import Database, url_from_environment
from layerfdr.common.scratch_files import scratch_file
from layerfdr.errors import LayerFDRError
from layerfdr.sources.files.formats.input_file import MAX_LINE, InputFile
from layerfdr.sources.files.options import FileError, Grid, ReadOptions

_BATCH_ROWS = 1000
_COMMENT = r"--[^\n]*+|/\*.*?\*/"
_LEAD = rf"(?>[\s(]|{_COMMENT})*+"
_SELECT = r"select(?=[ \r\n*(]).*\sfrom\s"
_WITH = rf"with\s(?>\s|{_COMMENT}|recursive\s)*+[^\s,;|(]++\s*(\([^()]*\)\s*)?as\s*(\(|(not\s+)?materialized\b)"
#: No table's header reads like this.
_SURELY_SQL = re.compile(rf"{_LEAD}({_SELECT}|{_WITH})", re.I | re.S)
_MAYBE_SQL = re.compile(rf"{_LEAD}((select|with|values|table|from|call|exec|execute)[\s*(]|/\*|\Z)", re.I | re.S)
#: The reader knows these from Parquet and workbooks. Any other value becomes text.
_CELLS = frozenset((str, int, float, bool, type(None), Decimal, date, datetime))


def is_query(file: InputFile, flag: str | None) -> bool:
    """`flag` is `--database`. The variable alone may be meant for another command, so it leaves a data file one."""
    start = file.start.replace(b"\0", b"").decode("ascii", "ignore")  # which does for UTF-16 too
    is_text = file.kind == "text"
    if is_text and (file.suffix.lower() == ".sql" or _SURELY_SQL.match(start)):
        return True
    if flag is not None and not (is_text and _MAYBE_SQL.match(start)):
        raise FileError(
            "with --database, it must hold a SQL query, and it does not. For a data file, leave that flag out"
        )
    return flag is not None


def read_query(file: InputFile, options: ReadOptions, flag: str | None, stack: ExitStack) -> Grid:
    if (url := url_from_environment() if flag is None else flag) is None:
        raise FileError("it holds a SQL query; name its database with --database URL, or LAYERFDR_DATABASE_URL")
    sql, database = _sql(file, options), Database(url)
    spool = stack.enter_context(scratch_file())
    for batch in _batches(database, sql):
        pickle.dump(batch, spool)
    if options.order_by is None and options.shuffle is None and not re.search(r"\border\s+by\b", _bare(sql), re.I):
        options.note(
            "the query has no ORDER BY, so its rows may come in another order next time, and the order affects the "
            "decisions. Sort by something that does not depend on the results, such as the start date"
        )
    return _rows(spool)


def _sql(file: InputFile, options: ReadOptions) -> str:
    sql = ""
    for piece in file.text(options.encoding).pieces():
        if len(sql := sql + piece) > MAX_LINE:
            raise FileError(f"it is longer than the limit of {MAX_LINE // 2**20} MiB for a query")
    if re.search("[\0\udc80-\udcff]", sql):
        raise FileError("the query is not UTF-8 text; name its --encoding")
    if not _bare(sql).strip("; \t\n"):
        raise FileError("it holds no query")
    return sql


def _bare(sql: str) -> str:
    return re.sub(_COMMENT, " ", sql, flags=re.S)


def _batches(database: Database, sql: str) -> Iterator[list[Sequence[Any]]]:
    """The names come first. Nothing is committed, and SQLite and PostgreSQL refuse a query that would write."""
    path = database.url.database
    if database.kind == "sqlite" and path and not path.startswith((":", "file:")) and not Path(path).exists():
        raise FileError(f"the SQLite database {path} does not exist")  # connecting would create it
    failure = f"cannot connect to {database.name}"
    try:
        with database.engine.connect() as connection:
            failure = f"the query failed on {database.name}"
            if database.kind == "sqlite":
                connection.exec_driver_sql("PRAGMA query_only = ON")
            elif database.kind == "postgresql":
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            # With no parameters, the driver leaves % and : as they are.
            with connection.execution_options(no_parameters=True, stream_results=True).exec_driver_sql(sql) as result:
                if not result.returns_rows:
                    raise FileError("its statement gives no table; write one SELECT")
                yield [list(result.keys())]
                for rows in result.partitions(_BATCH_ROWS):
                    yield [[cell if type(cell) in _CELLS else _as_text(cell) for cell in row] for row in rows]
    except (LayerFDRError, MemoryError):
        raise
    except Exception as error:  # SQLAlchemy does not wrap all that drivers raise
        raise FileError(f"{failure}: {database.cause(error)}") from None


def _as_text(value: Any) -> str:
    if isinstance(value, list | dict):
        return msgspec.json.encode(value, enc_hook=str).decode()
    return bytes(value).decode(errors="backslashreplace") if isinstance(value, bytes | memoryview) else str(value)


def _rows(spool: IO[bytes]) -> Grid:
    end, line = spool.tell(), 0
    spool.seek(0)
    while spool.tell() < end:
        for cells in pickle.load(spool):
            if cells.count(None) < len(cells):
                yield line, cells
            line += 1
