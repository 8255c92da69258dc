"""Temporary files, and the one error for a temporary folder that cannot hold them."""

import errno
import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from layerfdr.errors import LayerFDRError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class NoScratchSpace(LayerFDRError):
    def __str__(self) -> str:
        return f"the temporary folder is full, or cannot be written ({self.args[0]}); set TMPDIR to one with room"


@contextmanager
def _blaming_the_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise NoScratchSpace(os.strerror(error.errno)) from None
        raise


def _folder() -> str:
    try:
        return tempfile.gettempdir()
    except FileNotFoundError as error:  # it has tried to write in each candidate
        raise NoScratchSpace(error.strerror) from None


class _File(io.FileIO):
    def write(self, data: Any, /) -> int:
        with _blaming_the_folder():
            return super().write(data)


def scratch_file() -> IO[bytes]:
    """It has no name, so it goes however the process ends."""
    with _blaming_the_folder(), tempfile.TemporaryFile(buffering=0, dir=_folder()) as file:
        return io.BufferedRandom(_File(os.dup(file.fileno()), "r+"))


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A lack of room within the block is taken to be this folder's."""
    with _blaming_the_folder(), tempfile.TemporaryDirectory(prefix="layerfdr-", dir=_folder()) as folder:
        yield Path(folder)
