"""The answers of `/api/sessions`. They come from Kafka, so every worker gives the same ones."""

import time
from typing import Any

from layerfdr.kafka.cluster import Cluster
from layerfdr.kafka.outputs import home
from layerfdr.kafka.sessions import SessionIndex
from layerfdr.kafka.topics import Topics
from layerfdr.web.history import History

_FRESH_SECONDS = 0.5
#: A request reads for this long at most; one that needed more says `complete: false`, and the next goes on.
_INDEX_SECONDS, _HISTORY_SECONDS = 3.0, 0.5
_HISTORIES = 16
_RUNNING = 100


class Api:
    """For one thread. It does nothing between requests, so an unwatched worker pays nothing."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        self._index = SessionIndex(cluster, topics)
        self._fresh_until = 0.0
        self._histories: dict[str, History] = {}

    def _refresh(self) -> bool:
        if time.monotonic() > self._fresh_until:
            if not self._index.refresh(seconds=_INDEX_SECONDS):
                return False
            self._fresh_until = time.monotonic() + _FRESH_SECONDS
        return True

    def sessions(self, after: str, limit: int, containing: str) -> dict[str, Any]:
        complete = self._refresh()
        return self._index.page(after, limit, containing) | {"complete": complete}

    def session(self, name: str) -> dict[str, Any] | None:
        """None while the index is still being read, and has not come to this session."""
        complete = self._refresh()
        head = self._index.head(name)
        if head is None and not complete:
            return None
        summary = self._index.summary(name)
        history = self._histories.pop(name, None) or History(
            name, self._topics.decisions, home(name, self._index.partitions), head.since if head else 0
        )
        self._histories[name] = history
        if len(self._histories) > _HISTORIES:
            del self._histories[next(iter(self._histories))]
        complete &= history.catch_up(self._cluster, summary["tests"], _HISTORY_SECONDS)
        running = self._index.describe_running(name, _RUNNING)
        return summary | {"history": history.to_dict(), "experiments": running, "complete": complete}
