"""The answers of `/api/sessions`. They come from Kafka, so every worker gives the same ones."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from layerfdr.errors import LayerFDRError, shown
from layerfdr.reporting import sessions
from layerfdr.reporting.experiments import View
from layerfdr.streaming.formats.changelog import SessionRecord
from layerfdr.streaming.index.follower import SessionFollower
from layerfdr.streaming.kafka.cluster import Cluster, Unavailable
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.web.catalogue import Cursor, Filter
from layerfdr.web.history import Goal, SessionHistory
from layerfdr.web.pace import ReadingPace

#: For so long after a reading, requests that do not need the newest state make do with it.
_FRESH_SECONDS = 0.5
#: A request reads for this long at most; one that needed more says `complete: false`, and the next goes on.
_SECONDS, _BACKGROUND_SECONDS, _BACKLOG_SECONDS = 3.0, 0.5, 0.1
_HISTORIES = 16
_RUNNING = 100


class UnknownExperiment(LayerFDRError):
    """It may also have ended with no result, which leaves no decision to show."""


class SessionsApi:
    """For one thread. It does nothing between requests, so an unwatched worker pays nothing."""

    def __init__(self, cluster: Cluster, topics: Topics, has_backlog: Callable[[], bool]) -> None:
        self._cluster, self._topics = cluster, topics
        self._follower = SessionFollower(cluster, topics)
        self._index = self._follower.index
        self._fresh_until = 0.0
        self._histories: dict[str, SessionHistory] = {}
        #: For each of those sessions, its running experiments, and the counts in its record that they go with.
        self._running: dict[str, tuple[tuple[int, ...], dict[str, int]]] = {}
        self.has_backlog = has_backlog
        self._index_pace, self._history_pace = ReadingPace(has_backlog), ReadingPace(has_backlog)
        self._background = False

    def answer(self, question: Callable[[], Any], background: bool, newest: bool) -> Any:
        """`question` calls the other methods.

        `background` means that nobody waits for the answer, and `newest` that its caller may just have been told of
        a decision, which the answer must then show.
        """
        self._background = background
        if newest:
            self._fresh_until = 0.0
        return question()

    @property
    def _seconds(self) -> float:
        if not self._background:
            return _SECONDS
        return _BACKLOG_SECONDS if self.has_backlog() else _BACKGROUND_SECONDS

    def _refresh(self) -> bool:
        if time.monotonic() > self._fresh_until:
            if not self._index_pace.read(lambda: self._follower.refresh(seconds=self._seconds), self._background):
                return False
            self._fresh_until = time.monotonic() + _FRESH_SECONDS
        return True

    def sessions(self, after: str, limit: int, containing: str) -> dict[str, Any]:
        complete = self._refresh()
        return sessions.page(self._index, after, limit, containing) | {
            "dead_letters": self._follower.dead_letters(),
            "latest": self._follower.latest(),
            "complete": complete,
        }

    def latest(self) -> str | None:
        """The session that was last active."""
        self._refresh()
        return self._follower.latest()

    def summary(self, name: str) -> dict[str, Any]:
        return sessions.summary(name, sessions.known_session(self._index, name))

    def has_session(self, name: str) -> bool:
        self._refresh()
        return self._index.session(name) is not None

    def session(self, name: str) -> dict[str, Any]:
        history, complete = self.history(name)
        summary = sessions.with_experiments(self._index, name, _RUNNING)
        return summary | {"history": history.to_dict(), "complete": complete}

    def _stored(self, name: str) -> tuple[SessionRecord, bool]:
        """And whether it is the newest."""
        complete, stored = self._refresh(), self._index.session(name)
        if stored and self._follower.is_whole(name) and len(self._running_in(name, stored)) > stored.running:
            self._follower.forget(self._follower.home(name))  # idle for so long that tombstones went unseen
            self._fresh_until = 0.0
            self._running.clear()
            complete, stored = self._refresh(), self._index.session(name)
        if not complete and not (stored and self._follower.is_whole(name)):
            raise Unavailable("still reading the changelog; ask again")
        return stored or sessions.known_session(self._index, name), complete

    def _running_in(self, name: str, stored: SessionRecord) -> dict[str, int]:
        """Which are running cannot change unless these counts do, so a page need not list them all again."""
        counts = stored.since, stored.started, stored.running
        if name not in self._running or self._running[name][0] != counts:
            self._running[name] = counts, self._index.running(name)
        return self._running[name][1]

    def history(self, name: str) -> tuple[SessionHistory, bool]:
        """And whether it is complete."""
        (stored, complete), home = self._stored(name), self._follower.home(name)
        offset = self._follower.checkpoint(home).offset if stored.started else 0
        goal = Goal(stored.since, stored.decided, offset, sum(stored.dead_letters.values()))
        history = self._histories.pop(name, None)
        if history is None or not history.leads_to(goal):
            state_of = partial(self._state_of, name)
            history = SessionHistory(self._cluster, self._topics, home, name, stored.since, state_of)
            self._running.pop(name, None)
        self._histories[name] = history
        if len(self._histories) > _HISTORIES:
            del self._histories[oldest := next(iter(self._histories))]
            self._running.pop(oldest, None)
        history.catalogue.set_running(self._running_in(name, stored))
        catch_up = partial(history.catch_up, goal, self._seconds)
        return history, (history.has(goal) or self._history_pace.read(catch_up, self._background)) and complete

    def _state_of(self, name: str, number: int) -> View:
        return next(sessions.running_views(self._index, name, [number]))

    def experiments(self, name: str, after: Cursor | None, limit: int, only: Filter) -> dict[str, Any]:
        history, complete = self.history(name)
        found = history.catalogue.lines(only, limit + 1, after)
        return {
            "experiments": [summary for _, summary in found[:limit]],
            "total": sum(history.catalogue.count_by_action(only).values()),
            "next": found[limit - 1][0] if len(found) > limit else None,
            "complete": complete,
        }

    def experiment(self, name: str, experiment: str) -> View:
        history, complete = self.history(name)
        if view := history.catalogue.view(experiment.encode(errors="replace").decode()):
            return {"session": name, **view, "complete": complete}
        if complete:
            raise UnknownExperiment(f"session {shown(name)} has no experiment {shown(experiment)} with any result")
        raise Unavailable("still reading the decisions; ask again")
