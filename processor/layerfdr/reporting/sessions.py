"""Sessions as `status` and the API show them. A session's own record is enough: its ids and groups are never read."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from layerfdr.engine.running import Running
from layerfdr.engine.session import Session
from layerfdr.errors import LayerFDRError, shown, suggestion
from layerfdr.reporting.experiments import View, from_running
from layerfdr.reporting.summary import summarise, with_quiet
from layerfdr.stats.settings import shared_settings
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import SessionRecord
from layerfdr.streaming.index.sessions import SessionIndex

#: The names that are compared with a misspelt one, and the records that are decoded at a time.
_COMPARED, _AT_A_TIME = 2000, 200


class UnknownSession(LayerFDRError):
    def __init__(self, name: str, known: Iterable[str]) -> None:
        super().__init__(f"there is no session {shown(name)}{suggestion(name, known)}")


def known_session(index: SessionIndex, name: str) -> SessionRecord:
    if (stored := index.session(name)) is None:
        raise UnknownSession(name, index.names(_COMPARED))
    return stored


def summary(name: str, stored: SessionRecord) -> dict[str, Any]:
    return summarise(name, stored.status, stored.session(name), stored.running) | {"dead_letters": stored.dead_letters}


def page(index: SessionIndex, after: str, limit: int, containing: str = "") -> dict[str, Any]:
    stored_sessions = index.sessions(after, limit + 1, containing)
    sessions = [summary(name, stored) for name, stored in list(stored_sessions.items())[:limit]]
    last = sessions[-1]["session"] if len(stored_sessions) > limit else None
    return {"sessions": sessions, "total": index.count(containing), "next": last}


def summaries(index: SessionIndex, after: str) -> Iterator[dict[str, Any]]:
    """Of all the sessions after that name, with few in memory at a time."""
    while stored_sessions := index.sessions(after, _AT_A_TIME):
        yield from map(summary, stored_sessions, stored_sessions.values())
        after = next(reversed(stored_sessions))


def running_views(index: SessionIndex, name: str, numbers: Iterable[int]) -> Iterator[View]:
    """Of the session's running experiments with these numbers."""
    settings = known_session(index, name).settings
    for number in numbers:
        running = changelog.running_from(index.parts(name, number))
        yield from_running(running.name, running.describe(shared_settings(settings).all_layers))


def with_experiments(index: SessionIndex, name: str, most: int | None, look_at_all: bool = False) -> dict[str, Any]:
    """A session's summary, and the oldest of its running experiments. Quiet ones are sought among those, or all."""
    stored = known_session(index, name)
    running = list(islice(index.running_experiments(name), None if look_at_all else most))
    return detailed(summary(name, stored), stored.session(name), running, most)


def detailed(
    summary: dict[str, Any], session: Session | None, running: Sequence[Running], most: int | None
) -> dict[str, Any]:
    layers = session.settings.all_layers if session else ()
    views = [from_running(each.name, each.describe(layers)) for each in running[:most]]
    return with_quiet(summary, session, running) | {"experiments": views}
