"""One partition's RocksDB, with each failure reported either as damaged state or as a fault of the machine."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rocksdict
from rocksdict import Rdict, WriteBatch, WriteOptions

from layerfdr.errors import LayerFDRError, StateError

#: Faults of the machine. Rebuilding the state would not cure them.
_OF_THE_MACHINE = (
    *(errno.EMFILE, errno.ENFILE, errno.EACCES, errno.EROFS, errno.EAGAIN),
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG),
)
#: How many entries a scan reads at first, and at most, at a time.
_FIRST_PAGE, _LARGEST_PAGE = 16, 1024


class BadDisk(StateError):
    """This copy of the state is damaged or out of step. The changelog has all that it should hold."""


class StaleDisk(BadDisk):
    """It is undamaged, but holds state that the changelog has lost or replaced."""


class SharedMemory:
    """The memory that the databases of one process share."""

    def __init__(self, cache_mib: int, buffers_mib: int) -> None:
        self._cache = rocksdict.Cache(cache_mib * 2**20)
        self._buffers = rocksdict.WriteBufferManager(buffers_mib * 2**20, False)

    def open(self, path: Path) -> Rdict:
        """Tuned for looking up ids that are nearly always new."""
        table = rocksdict.BlockBasedOptions()
        table.set_block_cache(self._cache)
        table.set_bloom_filter(10, False)
        options = rocksdict.Options(raw_mode=True)
        options.create_if_missing(True)
        options.set_block_based_table_factory(table)
        options.set_write_buffer_manager(self._buffers)
        options.set_write_buffer_size(16 * 2**20)
        options.set_memtable_prefix_bloom_ratio(0.05)
        options.set_memtable_whole_key_filtering(True)
        options.set_compaction_style(rocksdict.DBCompactionStyle.universal())
        options.set_compression_type(rocksdict.DBCompressionType.none())
        options.set_keep_log_file_num(2)
        with translated_errors():
            # Without `column_families`, rocksdict reopens with the options on disk: no filter, and no shared cache.
            return Rdict(str(path), options, column_families={"default": options})


@contextmanager
def translated_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # rocksdict raises nothing narrower
        raise _translate(error) from None


def _translate(error: Exception) -> Exception:
    for number in _OF_THE_MACHINE:
        if os.strerror(number) in str(error):
            return OSError(number, f"RocksDB failed: {error}")
    if "lock hold by current process" in str(error):
        return LayerFDRError(f"RocksDB failed: {error}")
    return BadDisk(f"its RocksDB is damaged ({error})")


class Disk:
    def __init__(self, db: Rdict) -> None:
        self._db: Any = db
        # No write-ahead log: a crash loses the newest writes together with their offset, and recovery redoes them.
        self._no_log = WriteOptions()
        self._no_log.disable_wal = True  # type: ignore[method-assign, assignment]

    def get(self, key: bytes) -> bytes | None:
        try:
            value: bytes | None = self._db.get(key)
        except Exception as error:  # as `translated_errors` does, which would take longer than the lookup
            raise _translate(error) from None
        return value

    def get_many(self, keys: list[bytes]) -> list[bytes | None]:
        with translated_errors():
            return list(self._db.get(keys)) if keys else []

    def scan(self, prefix: bytes, start: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        """Reads in pages, so that no cursor outlives a call. One kept by a traceback would lock the database."""
        first, size = prefix + start, _FIRST_PAGE
        while True:
            yield from (page := self._page(prefix, first, size))
            if len(page) < size:
                return
            first, size = page[-1][0] + b"\0", min(4 * size, _LARGEST_PAGE)

    def _page(self, prefix: bytes, first: bytes, size: int) -> list[tuple[bytes, bytes]]:
        """This avoids rocksdict's `items`, which mistakes a damaged block for the end of the data."""
        page: list[tuple[bytes, bytes]] = []
        try:
            cursor = self._db.iter()
            cursor.seek(first)
            while len(page) < size and cursor.valid() and (key := cursor.key()).startswith(prefix):
                page.append((key, cursor.value()))
                cursor.next()
            cursor.status()
        except Exception as error:
            cursor = None
            raise _translate(error) from None
        return page

    def write(self, batch: WriteBatch) -> None:
        with translated_errors():
            self._db.write(batch, self._no_log)
