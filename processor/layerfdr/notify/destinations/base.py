"""What each destination offers, and the two ways in which it can fail. No message of either holds a secret."""

import hashlib
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus

from layerfdr.engine.decision import Decision

_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.CONFLICT, HTTPStatus.TOO_EARLY, HTTPStatus.TOO_MANY_REQUESTS)


class Down(Exception):
    """Trying again may work."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class Refused(Exception):
    """It will fail in the same way until a person changes something."""


class Destination(ABC):
    #: `webhook`, `chat` or `table`.
    kind: str
    #: For messages.
    name: str
    #: Tells it from another of its kind.
    fingerprint: str
    #: How many decisions one call of `deliver` takes.
    batch = 1
    #: The least time between two calls, in seconds.
    pause = 0.0
    #: Whether it keeps every decision, and takes no harm from a repeat. Then it gets the history too.
    is_archive = False
    #: Of an archive, once it is prepared.
    is_empty = False

    def prepare(self) -> None:  # noqa: B027
        """Called once, before the place is fixed. Only an archive, which gets the history anyway, may fail here."""

    @abstractmethod
    def deliver(self, decisions: Sequence[Decision]) -> None:
        """Returns once they have arrived. Otherwise it raises `Down` or `Refused`."""


def fingerprint(*parts: object) -> str:
    """Too short to give away a secret that is among the parts."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:6]


def http_failure(status: int, retry_after: str | None) -> Down | Refused:
    """The reply's body is left out, since it may repeat the URL."""
    cause = f"it answered {status}"
    with suppress(ValueError):
        cause += f" {HTTPStatus(status).phrase}"
    if status >= 500 or status in _PASSING:
        return Down(cause, _seconds(retry_after or ""))
    return Refused(cause + (", and no redirect is followed" if 300 <= status < 400 else ""))


def _seconds(retry_after: str) -> float:
    """The header holds a number of seconds, or a date."""
    with suppress(ValueError, OverflowError):
        seconds = mktime_tz(date) - time.time() if (date := parsedate_tz(retry_after)) else float(retry_after)
        return seconds if seconds > 0 else 0
    return 0
