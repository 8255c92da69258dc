"""The answers of `/api/sessions`. They come from Kafka, so every worker gives the same ones."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from layerfdr.errors import LayerFDRError, shown
from layerfdr.reporting import sessions
from layerfdr.reporting.experiments import View, from_decisions, from_running, search_text, search_words, summary_of
from layerfdr.streaming.formats.changelog import SessionRecord
from layerfdr.streaming.index.follower import SessionFollower
from layerfdr.streaming.kafka.cluster import Cluster, Unavailable
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.web.history import SessionHistory
from layerfdr.web.pace import ReadingPace

#: For so long after a reading, requests in the background make do with it.
_FRESH_SECONDS = 0.5
#: A request reads for this long at most; one that needed more says `complete: false`, and the next goes on.
_INDEX_SECONDS, _BACKGROUND_SECONDS, _HISTORY_SECONDS = 3.0, 0.5, 0.5
_HISTORIES = 16
_RUNNING = 100
_KEPT_WORDS = 50_000
_NEWEST = 2**62

#: Where a page of experiments starts: among the "running" or the "ended", and below which number.
Cursor = tuple[str, int]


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
        self._words: dict[tuple[str, str], str] = {}
        self._index_pace, self._history_pace = ReadingPace(has_backlog), ReadingPace(has_backlog)
        self._background = False

    def answer(self, question: Callable[[], Any], background: bool) -> Any:
        """`question` calls the other methods. `background` means that nobody waits for the newest state."""
        self._background = background
        if not background:  # its caller may just have been told of a decision
            self._fresh_until = 0.0
        return question()

    def _refresh(self) -> bool:
        if time.monotonic() > self._fresh_until:
            seconds = _BACKGROUND_SECONDS if self._background else _INDEX_SECONDS
            if not self._index_pace.read(lambda: self._follower.refresh(seconds=seconds), self._background):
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
        if stored and self._follower.is_whole(name) and len(self._index.running(name)) > stored.running:
            self._follower.forget(self._follower.home(name))  # idle for so long that tombstones went unseen
            self._fresh_until = 0.0
            complete, stored = self._refresh(), self._index.session(name)
        if not complete and not (stored and self._follower.is_whole(name)):
            raise Unavailable("still reading the changelog; ask again")
        return stored or sessions.known_session(self._index, name), complete

    def history(self, name: str) -> tuple[SessionHistory, bool]:
        """And whether it is complete."""
        stored, complete = self._stored(name)
        decided, history = stored.decided, self._histories.pop(name, None)
        if history is None or not history.leads_to(stored.since, decided):
            history = SessionHistory(name, self._topics.decisions, self._follower.home(name), stored.since)
        self._histories[name] = history
        if len(self._histories) > _HISTORIES:
            del self._histories[next(iter(self._histories))]
        catch_up = partial(history.catch_up, self._cluster, decided, _HISTORY_SECONDS)
        return history, (history.has(decided) or self._history_pace.read(catch_up, self._background)) and complete

    def experiments(
        self, name: str, after: Cursor | None, limit: int, query: str, status: str | None
    ) -> dict[str, Any]:
        """The running ones by their starts, then the others by their last decisions, each with the newest first."""
        (history, complete), words = self.history(name), search_words(query)
        running, (kind, before) = self._index.running(name), after or ("running", _NEWEST)
        live = self._matching(name, running, words) if status != "ended" else []
        chosen = [number for number in reversed(live) if kind == "running" and number < before][: limit + 1]
        views = sessions.running_views(self._index, name, chosen)
        found = [(f"running-{number}", summary_of(view)) for number, view in zip(chosen, views, strict=True)]
        total = len(live)
        if status != "running":
            ended, count = history.experiments.ended(running, words, before if kind == "ended" else _NEWEST, limit + 1)
            found, total = found + [(f"ended-{seq}", summary) for seq, summary in ended], total + count
        return {
            "experiments": [summary for _, summary in found[:limit]],
            "total": total,
            "next": found[limit - 1][0] if len(found) > limit else None,
            "complete": complete,
        }

    def _matching(self, name: str, running: dict[str, int], words: list[str]) -> list[int]:
        """The numbers of those that have all the words. A plan never changes, so its words are kept."""
        if not words:
            return list(running.values())
        if len(self._words) > _KEPT_WORDS:
            self._words.clear()
        new = [number for experiment, number in running.items() if (name, experiment) not in self._words]
        for view in sessions.running_views(self._index, name, new):
            self._words[name, view["experiment"]] = search_text(view)
        return [n for experiment, n in running.items() if all(word in self._words[name, experiment] for word in words)]

    def experiment(self, name: str, experiment: str) -> View:
        history, complete = self.history(name)
        decisions, running = history.decisions_of(self._cluster, experiment), self._index.running(name)
        if experiment in running:
            (state,) = sessions.running_views(self._index, name, [running[experiment]])
            view = from_running(experiment, state, decisions)
        elif decisions:
            view = from_decisions(decisions)
        elif complete:
            raise UnknownExperiment(f"session {shown(name)} has no experiment {shown(experiment)} with any result")
        else:
            raise Unavailable("still reading the decisions; ask again")
        return {"session": name, **view, "complete": complete}
