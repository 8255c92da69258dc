"""Parquet files. A row's line is its number, from 1.

pyarrow is large, but the smaller readers cannot keep the limits: arro3 shows no sizes before it unpacks a page, and
aborts the process on some sound files; DuckDB and fastparquet hold thousands of rows at once, however long they are.
"""

import os
from typing import IO, Any

from layerfdr.sources.files.formats.input_file import MAX_LINE, check_expansion
from layerfdr.sources.files.options import FileError, Grid

_MAX_GROUP_BYTES = 512 * 2**20
_BATCH_ROWS = 32


def read_parquet(file: IO[bytes]) -> Grid:
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow's own reserves a gigabyte at once
    import pyarrow
    from pyarrow.parquet import ParquetFile

    try:
        size = file.seek(0, os.SEEK_END)
        metadata = ParquetFile(file).metadata
        groups = [metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups)]
        check_expansion(max(sum(groups), metadata.num_rows), size)
        if max(groups, default=0) > _MAX_GROUP_BYTES:
            raise FileError(f"a row group exceeds the limit of {_MAX_GROUP_BYTES // 2**20} MiB; write smaller ones")
        table = ParquetFile(file, buffer_size=2**20, pre_buffer=False)
        yield 0, table.schema_arrow.names
        line = 0
        for batch in table.iter_batches(_BATCH_ROWS, use_threads=False):
            if batch.nbytes > _BATCH_ROWS * MAX_LINE // 4:  # the declared sizes count a repeated text just once
                raise FileError(f"its rows exceed the limit of {MAX_LINE // 2**22} MiB each")
            for cells in zip(*map(_values, batch.columns), strict=True):
                line += 1
                yield line, cells
    except MemoryError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise FileError(f"it is a damaged Parquet file ({error})") from None


def _values(column: Any) -> list[Any]:
    import pyarrow

    if pyarrow.types.is_timestamp(column.type) or pyarrow.types.is_time(column.type):
        column = column.cast(pyarrow.string())  # Python's own types cannot hold nanoseconds
    elif pyarrow.types.is_duration(column.type):
        column = column.cast(pyarrow.int64())
    elif pyarrow.types.is_float32(column.type):
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())  # 0.05, not 0.05000000074505806
    return list(column.to_pylist())
