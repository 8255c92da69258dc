"""The tables that a store gives to a session. They record their changes, and a large one is read from disk."""

from typing import Any

from msgspec.msgpack import decode

from layerfdr.streaming.store.disk import Disk


class Journal(dict[str, Any]):
    """A table that is whole in memory, and notes which of its entries have been set."""

    __slots__ = ("changed", "disk", "prefix")
    whole = True

    def __init__(self) -> None:
        self.changed: dict[str, Any] | None = None

    def __setitem__(self, key: str, value: Any) -> None:
        dict.__setitem__(self, key, value)
        if self.changed is None:
            self.changed = {}
        self.changed[key] = value

    def update(self, entries: dict[str, Any]) -> None:  # type: ignore[override]
        dict.update(self, entries)
        if self.changed is None:
            self.changed = {}
        self.changed.update(entries)

    def page_out(self, disk: Disk, prefix: bytes) -> None:
        """Drop every entry, and read from the disk from now on. The disk must have every change."""
        self.clear()
        self.disk, self.prefix = disk, prefix
        self.__class__ = _Paged  # in place, since the rules and the layers hold this very object


class _Paged(Journal):
    """Holds only the entries that were asked for, with None for one that the disk lacks."""

    __slots__ = ()
    whole = False

    get = dict.__getitem__  # type: ignore[assignment]  # which, unlike `dict.get`, calls `__missing__`

    def __missing__(self, key: str) -> Any:
        stored = self.disk.get(self.prefix + key.encode())
        return self.setdefault(key, stored and decode(stored))
