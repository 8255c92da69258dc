"""JSON Lines and JSON arrays: the text of each element, with its line."""

import re
from collections.abc import Iterator

from layerfdr.sources.files.formats.input_file import MAX_LINE, DecodedText
from layerfdr.sources.files.options import FileError

Elements = Iterator[tuple[int, bytes]]

#: Skips to the next bracket outside a string, or to a string that has not ended yet.
_TO_BRACKET = re.compile(r'(?:[^][{}"]++|"(?:[^"\\]++|\\.)*+")*+', re.DOTALL)
_BETWEEN = re.compile(r"[\s,]*")
_MOST_COMMENTS = 2**16


def skip_to_json(text: DecodedText) -> bool:
    """Whether it is JSON, once past any comments. A table's title, or its first name, may start with a bracket too."""
    in_block, size = False, 0
    for count, line in enumerate(text.ahead()):
        line, size = line.strip(), size + len(line)
        if in_block or line.startswith("/*"):
            in_block = not line.endswith("*/")
        elif line and not line.startswith(("#", "//")):
            if is_json := re.match(r'\{\s*("|\}|$)|\[\s*(\{|\]|$|\[[^\]]*,)', line) is not None:
                text.skip(count)
            return is_json
        if size > _MOST_COMMENTS:
            break
    return False


def is_json_lines(text: DecodedText) -> bool:
    return text.start[0] == "{" and text.start.strip() != "{"


def read_elements(text: DecodedText) -> Elements:
    if is_json_lines(text):
        return ((line, _bytes(row.strip().lstrip("\ufeff"))) for line, row in text.lines() if row.strip(" \t\n\x1a"))
    return _ObjectCutter(text).objects()


def _bytes(text: str) -> bytes:
    """As they were in the file, if they were not UTF-8: the engine then refuses them, as a worker would."""
    return text.encode(errors="surrogateescape")


class _ObjectCutter:
    """Cuts an array of objects, or objects that are spread over lines, into pieces without parsing them."""

    def __init__(self, text: DecodedText) -> None:
        self._pieces, self._line = text.pieces(), text.skipped + 1
        self._buffer, self._start = "", 0

    def objects(self) -> Elements:
        in_array = False
        while character := self._next_character():
            if character == "{":
                line = self._line
                yield line, _bytes(self._take(self._object_length()))
            elif character == "[]"[in_array]:
                in_array = not in_array
                self._take(1)
            else:
                raise FileError(f"line {self._line}: expected a JSON object, and found {character!r}")
        if in_array:
            raise FileError("its JSON array has no closing bracket: the file is cut short")

    def _next_character(self) -> str:
        while True:
            self._take(self._skip(_BETWEEN, 0))
            if self._start < len(self._buffer) or not self._read():
                return self._buffer[self._start : self._start + 1]

    def _object_length(self) -> int:
        length = depth = 0
        while True:
            length = self._skip(_TO_BRACKET, length)
            character = self._buffer[self._start + length : self._start + length + 1]
            if character in ("", '"'):
                if len(self._buffer) - self._start > MAX_LINE:
                    raise FileError(f"line {self._line}: an object exceeds the limit of {MAX_LINE // 2**20} MiB")
                if not self._read():
                    raise FileError(f"line {self._line}: this JSON object never ends: the file is cut short")
                continue
            length, depth = length + 1, depth + (1 if character in "[{" else -1)
            if depth == 0:
                return length

    def _skip(self, pattern: re.Pattern[str], length: int) -> int:
        match = pattern.match(self._buffer, self._start + length)
        return match.end() - self._start if match else length

    def _take(self, length: int) -> str:
        text = self._buffer[self._start : self._start + length]
        self._start += length
        self._line += text.count("\n")
        return text

    def _read(self) -> bool:
        """Reads at least as much as it holds, so that a long object is not copied once for each line."""
        parts, size = [self._buffer[self._start :]], 0
        while size <= len(parts[0]) and (piece := next(self._pieces, "")):
            parts.append(piece)
            size += len(piece)
        self._buffer, self._start = "".join(parts), 0
        return size > 0
