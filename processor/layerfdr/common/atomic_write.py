"""Replacing a file so that a crash leaves the old contents or the new, never a mix."""

import os
import shutil
from pathlib import Path


def write_atomically(path: Path, contents: bytes) -> None:
    """The caller holds a lock on `path`, so one name serves for the temporary file, and none piles up."""
    temporary = path.with_name(path.name + ".tmp")
    with temporary.open("wb") as file:
        if path.exists():
            shutil.copymode(path, temporary)
        file.write(contents)
        file.flush()
        os.fsync(file.fileno())
    temporary.replace(path)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
