"""Standard output, set up so that nothing is lost in silence."""

import errno
import io
import os
import select
import sys
from typing import Any

from layerfdr.errors import LayerFDRError


class _Output(io.FileIO):
    """After one failure it drops what is left, or Python would report that again, with a traceback, as it exits."""

    _failed = False

    def write(self, data: Any, /) -> int:
        if self._failed:
            return len(data)
        try:
            while (written := super().write(data)) is None:  # a parent process has made it non-blocking
                select.select([], [self], [])
        except OSError as error:
            self._failed = True
            if isinstance(error, BrokenPipeError):
                raise
            cause = "it is closed" if error.errno == errno.EBADF else error.strerror
            raise LayerFDRError(f"cannot write to standard output: {cause}") from None
        return written


def set_up_streams() -> None:
    """With PYTHONUNBUFFERED, Python's own stream takes a short write for a whole one. A buffer finishes each."""
    if sys.stdout is None:  # the next file to be opened would become the output, so one that refuses writes goes there
        os.dup2(os.open(os.devnull, os.O_RDONLY), 1)
    on_terminal = os.isatty(1)
    sys.stdout = io.TextIOWrapper(
        io.BufferedWriter(_Output(1, "w", closefd=False)),
        encoding=sys.stdout.encoding if on_terminal else "utf-8",  # files and pipes get UTF-8, whatever the locale
        errors="backslashreplace",
        line_buffering=on_terminal or bool(getattr(sys.stdout, "write_through", False)),
    )
    if isinstance(errors := sys.stderr, io.TextIOWrapper):
        errors.reconfigure(encoding=errors.encoding if errors.isatty() else "utf-8", errors="backslashreplace")
