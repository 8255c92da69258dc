"""Sessions and their past decisions, from a state file or from Kafka, for the commands that change nothing."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Protocol

from layerfdr.cli import flags as shared
from layerfdr.cli.terminal import say
from layerfdr.engine import Engine
from layerfdr.engine.decision import Decision
from layerfdr.engine.session import Session
from layerfdr.errors import LayerFDRError
from layerfdr.operations.state_file.state import read_state
from layerfdr.reporting.sessions import UnknownSession, known_session


class Stored(Protocol):
    def names(self) -> list[str]:
        """Of the sessions, or of the first few thousand."""

    def session(self, name: str) -> Session | None:
        """None if it has had no valid `open`. Raises `UnknownSession`."""

    def whole_session(self, name: str) -> Session | None:
        """The same, but sure to have its groups and its running experiments, which may take longer."""

    def status(self, name: str) -> str:
        """Of a session that has just been read: open, closed or waiting."""

    def decisions(self, name: str) -> Iterator[Decision]:
        """In their order, up to the state in which the session was last read."""


def stored(flags: shared.Flags) -> Stored:
    return InStateFile(flags["state"]) if flags["state"] else InKafka(flags)


def next_met(flags: shared.Flags, name: str) -> Engine:
    """An engine with the session as its next record would find it, if it exists. A missing state file has none."""
    if flags["state"]:
        read_state(flags["state"], engine := Engine())
        return engine
    from layerfdr.streaming.index.lookup import SettingsLookup
    from layerfdr.streaming.kafka.cluster import Cluster

    connection, topics = shared.connect(flags)
    return SettingsLookup(Cluster(connection), topics).with_levels(name)


class InStateFile:
    def __init__(self, path: Path) -> None:
        require_state(path)
        self.engine = Engine()
        self._history = read_state(path, self.engine)

    def names(self) -> list[str]:
        return self.engine.names()

    def session(self, name: str) -> Session | None:
        if not self.engine.status(name):
            raise UnknownSession(name, self.names())
        return self.engine.session(name)

    whole_session = session

    def status(self, name: str) -> str:
        return self.engine.status(name) or ""

    def decisions(self, name: str) -> Iterator[Decision]:
        session, decisions = self.session(name), self._history.decisions(name)
        first = next(decisions, None)
        if missing := (session.procedure.decided if session else 0) if first is None else first.seq - 1:
            cause = "is missing, or is another state's" if self._history.is_lost else "began later"
            say("warning", f"the first {missing:,} decisions are not known, since {self._history.path} {cause}")
        return decisions if first is None else chain([first], decisions)


class InKafka:
    """What has been committed. `session` gives the settings and the counts, but no ids, groups or experiments."""

    def __init__(self, flags: shared.Flags) -> None:
        from layerfdr.streaming.index.follower import SessionFollower
        from layerfdr.streaming.kafka.cluster import Cluster

        connection, self._topics = shared.connect(flags)
        self._cluster = Cluster(connection)
        self.follower = SessionFollower(self._cluster, self._topics)

    def names(self) -> list[str]:
        self.follower.refresh()
        return self.follower.index.names(2000)

    def session(self, name: str) -> Session | None:
        self.follower.refresh([self.follower.home(name)])
        if not self.follower.index.session(name):
            self.follower.refresh()  # for a name to suggest
        return known_session(self.follower.index, name).session(name)

    def whole_session(self, name: str) -> Session | None:
        return self.session(name) and self.follower.load(name)

    def status(self, name: str) -> str:
        return known_session(self.follower.index, name).status

    def decisions(self, name: str) -> Iterator[Decision]:
        from layerfdr.streaming.index.decisions import decisions_of

        if not self.follower.index.session(name):
            self.session(name)
        stored = known_session(self.follower.index, name)
        return decisions_of(self._cluster, self._topics.decisions, self.follower.home(name), name, stored)


def require_state(path: Path) -> None:
    if not path.exists():
        raise LayerFDRError(f"the state file {path} does not exist")
