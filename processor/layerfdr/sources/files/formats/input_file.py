"""From a path or standard input to bytes or text: gzip, encodings, and the limits on both."""

import codecs
import gzip
import io
import shutil
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import IO, Any, Literal

from layerfdr.common.scratch_files import scratch_file
from layerfdr.errors import shown
from layerfdr.sources.files.options import FileError

MAX_LINE = 4 * 2**20
#: Real results shrink 3 to 30 times. An archive beyond this, and beyond `SMALL` bytes, is refused.
MAX_EXPANSION = 200
SMALL = 4 * 2**20

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook; save it as a plain .xlsx or as CSV",
    b"\x1f\x8b": "compressed twice; unpack it once",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
    b"%PDF-": "a PDF; export the table as CSV or xlsx",
}


class _CountedBytes(io.RawIOBase):
    """Counts the bytes that pass, and can look at the first few without using them up."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read, self.count = read, 0
        self.start = b""
        while len(self.start) < 8 and (more := read(4096)):
            self.start += more
        self._unread = self.start

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._unread = (self._unread[: len(buffer)] or self._read(len(buffer)), self._unread[len(buffer) :])
        buffer[: len(data)] = data
        self.count += len(data)
        return len(data)


class InputFile:
    def __init__(self, path: str, stack: ExitStack) -> None:
        self._stack = stack
        try:
            self._file: Any = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
        except OSError as error:
            raise FileError(f"cannot read it: {error.strerror}") from None
        self.size = None if path == "-" or not Path(path).is_file() else Path(path).stat().st_size
        #: Its name without folder or endings. A pipe has none.
        self.stem = None if self.size is None else Path(Path(path).name.removesuffix(".gz")).stem
        self.suffix = Path(path).suffix
        self._raw = self._stream = _CountedBytes(self._file.read1)  # type: ignore[union-attr]
        if self._raw.start.startswith(b"\x1f\x8b"):
            self._stream = _CountedBytes(_Gunzip(self._raw).read)
        #: Its first bytes, unpacked.
        self.start = start = self._stream.start
        for magic, what in _UNREADABLE.items():
            if start.startswith(magic):
                raise FileError(f"it is {what}")
        self.kind: Literal["xlsx", "parquet", "text"] = (
            "xlsx" if start.startswith(b"PK\3\4") else "parquet" if start.startswith(b"PAR1\x15") else "text"
        )

    @property
    def position(self) -> int | None:
        """How much of the file has been read, where that measures progress."""
        return self._raw.count if self.kind == "text" else None

    def seekable(self) -> IO[bytes]:
        file: IO[bytes] = self._file
        if self._stream is not self._raw or self.size is None:
            file = self._stack.enter_context(scratch_file())
            shutil.copyfileobj(self._stream, file)
        file.seek(0)
        return file

    def text(self, encoding: str | None) -> "DecodedText":
        start = self.start
        detected = next((name for bom, name in _BOMS.items() if start.startswith(bom)), None)
        if not detected and not encoding:
            for name, zeros in (("utf-16-le", start[1:64:2]), ("utf-16-be", start[0:64:2])):
                detected = name if zeros.count(0) > len(zeros) / 2 and any(start[:64]) else detected
        name = detected or encoding or "utf-8"
        errors = "surrogateescape" if name.startswith("utf-8") and not encoding else "strict"
        try:
            return DecodedText(io.TextIOWrapper(io.BufferedReader(self._stream), name, errors))
        except LookupError:
            raise FileError(f"--encoding {shown(encoding)} is unknown; try cp1252, cp1251 or shift_jis") from None


class _Gunzip:
    def __init__(self, packed: _CountedBytes) -> None:
        self._packed, self._count = packed, 0
        self._file = gzip.GzipFile(fileobj=packed)
        # Unpacked ahead, so that most archives beyond the limit are refused before any row is read.
        self._ahead = io.BytesIO(self._unpack(self._file.read, SMALL + 1))

    def read(self, size: int) -> bytes:
        return self._ahead.read(size) or self._unpack(self._file.read1, size)

    def _unpack(self, read: Callable[[int], bytes], size: int) -> bytes:
        try:
            data = read(size)
        except (OSError, EOFError, zlib.error) as error:
            raise FileError(f"its gzip data is damaged or cut short ({error})") from None
        self._count += len(data)
        check_expansion(self._count, self._packed.count)
        return data


def check_expansion(unpacked: int, packed: int) -> None:
    if unpacked > max(SMALL, MAX_EXPANSION * packed):
        raise FileError(
            f"it expands to more than {MAX_EXPANSION} times its size, which is the limit; "
            "if it is genuine, pass it as plain CSV or JSON Lines"
        )


class DecodedText:
    """Bytes that are not UTF-8, in a file that names no encoding, come as lone surrogates."""

    def __init__(self, stream: io.TextIOWrapper) -> None:
        self._stream = stream
        #: How many lines come before the first that counts.
        self.skipped = 0
        while (piece := self._read()) and len(piece) < MAX_LINE and not piece.strip("\ufeff \t\n"):
            self.skipped += piece.endswith("\n")
        self._ahead = [piece.lstrip("\ufeff")] if piece else []

    @property
    def start(self) -> str:
        """The first line that counts, or as much of it as the limit allows."""
        return self._ahead[0].lstrip() if self._ahead else ""

    def ahead(self) -> Iterator[str]:
        """The first lines, without using them up. It is for one look, before they are read."""
        yield from self._ahead[:1]
        for piece in iter(self._read, ""):
            self._ahead.append(piece)
            yield piece

    def skip(self, lines: int) -> None:
        self.skipped += lines
        del self._ahead[:lines]

    def _read(self) -> str:
        try:
            return self._stream.readline(MAX_LINE)
        except UnicodeError as error:
            raise FileError(f"it is not valid {self._stream.encoding} ({error}); name its --encoding") from None

    def pieces(self) -> Iterator[str]:
        """Lines, cut wherever they are too long."""
        return chain(self._ahead, iter(self._read, ""))

    def lines(self) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(self.pieces(), self.skipped + 1):
            if len(line) >= MAX_LINE - 1:
                raise FileError(f"line {number} is longer than the limit of {MAX_LINE // 2**20} MiB")
            yield number, line
