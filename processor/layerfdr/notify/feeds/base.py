"""What each feed offers. A feed serves one destination, and only `lag` is called from another thread."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from layerfdr.engine.decision import Decision

log = logging.getLogger("layerfdr.notify")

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


def warn_of_another_user(where: str) -> None:
    log.warning(
        "%s was last used for another URL, and this one goes on from there. If both URLs are to get everything, "
        "give each its own --name",
        where,
    )
