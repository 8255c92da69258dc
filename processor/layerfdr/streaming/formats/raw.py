"""A record of a topic, as plain values."""

from collections.abc import Sequence

Headers = Sequence[tuple[str, bytes | None]]
#: Offset, key, value and headers.
Raw = tuple[int, bytes | None, bytes | None, Headers | None]
