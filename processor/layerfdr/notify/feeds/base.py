"""What each feed offers. A feed serves one destination, and only `lag` is called from another thread."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from layerfdr.engine.decision import Decision

#: The most entries that one read gives.
BATCH = 500


class Place(NamedTuple):
    """Whose place it is, and where it starts."""

    #: Part of the name of a consumer group, or of a file.
    name: str
    #: The destination's fingerprint, which is kept with the place.
    user: str
    #: Start with the first decision. A place that once passed over the earlier ones goes back for them.
    from_start: bool
    #: Start with the first decision wherever the place is, since the destination holds none.
    afresh: bool = False


class Entry(NamedTuple):
    #: None only moves the place on.
    decision: Decision | None
    #: The place just after it, in the feed's own terms.
    after: Any


class Feed(Protocol):
    #: Where the place is kept, for messages.
    where: str

    @property
    def has_place(self) -> bool:
        """Whether every decision from now on will be delivered, even if this process is killed."""

    @property
    def is_caught_up(self) -> bool:
        """Whether all that existed at the start is done."""

    def read(self) -> list[Entry]:
        """The next ones, each session's in order. It waits for under a second."""

    def done(self, entries: Sequence[Entry]) -> None:
        """Keeps the place after these, which are the oldest that are not done yet."""

    def lag(self) -> int: ...

    def close(self) -> None: ...
