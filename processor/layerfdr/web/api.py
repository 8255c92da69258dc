"""The answers of `/api/sessions`. They come from Kafka, so every worker gives the same ones."""

import time
from collections.abc import Mapping
from typing import Any

from layerfdr.errors import LayerFDRError, shown
from layerfdr.kafka.cluster import Cluster, Unavailable
from layerfdr.kafka.outputs import home
from layerfdr.kafka.sessions import SessionIndex
from layerfdr.kafka.topics import Topics
from layerfdr.views.experiments import View, from_decisions, search_text, search_words, summary_of
from layerfdr.web.history import History

_FRESH_SECONDS = 0.5
#: A request reads for this long at most; one that needed more says `complete: false`, and the next goes on.
_INDEX_SECONDS, _HISTORY_SECONDS = 3.0, 0.5
_HISTORIES = 16
_RUNNING = 100
_KEPT_WORDS = 50_000
_NEWEST = 2**62

#: Where a page of experiments starts: among the "running" or the "ended", and below which number.
Cursor = tuple[str, int]


class UnknownExperiment(LayerFDRError):
    """It may also have ended with no result, which leaves no decision to show."""


class Api:
    """For one thread. It does nothing between requests, so an unwatched worker pays nothing."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        self._index = SessionIndex(cluster, topics)
        self._fresh_until = 0.0
        self._histories: dict[str, History] = {}
        self._words: dict[tuple[str, bytes], str] = {}

    def _refresh(self) -> bool:
        if time.monotonic() > self._fresh_until:
            if not self._index.refresh(seconds=_INDEX_SECONDS):
                return False
            self._fresh_until = time.monotonic() + _FRESH_SECONDS
        return True

    def sessions(self, after: str, limit: int, containing: str) -> dict[str, Any]:
        complete = self._refresh()
        return self._index.page(after, limit, containing) | {"complete": complete}

    def has_session(self, name: str) -> bool:
        self._refresh()
        return self._index.head(name) is not None

    def session(self, name: str) -> dict[str, Any]:
        history, complete = self.history(name)
        running = self._index.describe_running(name, _RUNNING)
        return self._index.summary(name) | {"history": history.to_dict(), "experiments": running, "complete": complete}

    def history(self, name: str) -> tuple[History, bool]:
        """And whether it is complete."""
        complete = self._refresh()
        head = self._index.head(name)
        if head is None and not complete:
            raise Unavailable("still reading the changelog; ask again")
        tests = self._index.summary(name)["tests"]
        history = self._histories.pop(name, None) or History(
            name, self._topics.decisions, home(name, self._index.partitions), head.since if head else 0
        )
        self._histories[name] = history
        if len(self._histories) > _HISTORIES:
            del self._histories[next(iter(self._histories))]
        return history, history.catch_up(self._cluster, tests, _HISTORY_SECONDS) and complete

    def experiments(
        self, name: str, after: Cursor | None, limit: int, query: str, status: str | None
    ) -> dict[str, Any]:
        """The running ones by their starts, then the others by their last decisions, each with the newest first."""
        (history, complete), words = self.history(name), search_words(query)
        running, (kind, before) = self._index.running(name), after or ("running", _NEWEST)
        live = [entry for entry in reversed(running.values()) if self._matches(name, entry[1], words)] * (
            status != "ended"
        )
        chosen = [entry for entry in live if kind == "running" and entry[0] < before][: limit + 1]
        found = [(f"running-{number}", summary_of(self._index.view(name, parts))) for number, parts in chosen]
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

    def _matches(self, name: str, parts: Mapping[str, bytes], words: list[str]) -> bool:
        """A plan never changes, so its words are kept."""
        if words and (key := (name, parts["start"])) not in self._words:
            if len(self._words) > _KEPT_WORDS:
                self._words.clear()
            self._words[key] = search_text(self._index.view(name, parts))
        return all(word in self._words[name, parts["start"]] for word in words)

    def experiment(self, name: str, experiment: str) -> View:
        history, complete = self.history(name)
        decisions, running = history.decisions_of(self._cluster, experiment), self._index.running(name)
        if experiment in running:
            view = self._index.view(name, running[experiment][1])
            view["hypotheses"] |= from_decisions(decisions)["hypotheses"] if decisions else {}
        elif decisions:
            view = from_decisions(decisions)
        elif complete:
            raise UnknownExperiment(f"session {shown(name)} has no experiment {shown(experiment)} with any result")
        else:
            raise Unavailable("still reading the decisions; ask again")
        return {"session": name, **view, "complete": complete}
