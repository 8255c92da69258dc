"""A worker's data directory: held by one worker at a time, and tied to the topics that it is a copy of."""

import logging
import re
import secrets
import shutil
from pathlib import Path

import orjson
from filelock import FileLock, Timeout

from layerfdr.common.atomic_write import write_atomically
from layerfdr.engine.versions import FORMAT, check_format
from layerfdr.errors import StateError
from layerfdr.streaming.kafka.cluster import UNKNOWN_TOPIC_ID, other_topic

log = logging.getLogger(__name__)

MEMBER_FILE = "member-id"
_REMEDY = "Give this worker another --data-dir, or delete that one: the changelog has all that it holds."


class DataDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.state = path / "state"
        self._file = path / "identity.json"
        path.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(path / "lock", timeout=0)
        try:
            self._lock.acquire()
        except Timeout:
            raise StateError(f"another worker holds the data directory {path}. Give each its own --data-dir.") from None
        self._identity = self._read()

    def _read(self) -> dict[str, object]:
        what = f"the data directory {self.path}"
        if not self._file.exists() and not self.state.exists():
            return {}
        try:
            identity = dict(orjson.loads(self._file.read_bytes()))
        except (FileNotFoundError, TypeError, ValueError):
            raise StateError(f"{what} has state, but no readable {self._file.name}. {_REMEDY}") from None
        check_format(identity.get("format"), what)
        return identity

    def member_id(self) -> str:
        """The worker's name in its consumer group. With it, a restarted worker need not wait for a session timeout."""
        file = self.path / MEMBER_FILE
        if not file.exists() or not re.fullmatch(rb"layerfdr-[0-9a-f]{32}", file.read_bytes()):
            write_atomically(file, b"layerfdr-" + secrets.token_hex(16).encode())
        return file.read_text()

    def check(self, **identity: str) -> None:
        for name, ours in identity.items():
            theirs = self._identity.get(name)
            if self._identity and (other_topic(theirs, ours) if name == "input_topic" else theirs != ours):
                raise StateError(
                    f"the data directory {self.path} belongs to another {name.replace('_', ' ')} "
                    f"({theirs}, not {ours}). {_REMEDY}"
                )

    def claim(self, changelog_topic: str, **identity: str) -> None:
        """A changelog that `layerfdr repair` has made anew has another id, and the state of the old one is stale."""
        self.check(**identity)
        if other_topic(self._identity.get("changelog_topic"), changelog_topic) and self.state.exists():
            log.warning("%s is a copy of another changelog, so it will be rebuilt from this one", self.path)
            shutil.rmtree(self.state)
        ours = {"format": FORMAT, **identity, "changelog_topic": changelog_topic}
        ours |= {name: self._identity.get(name, id) for name, id in ours.items() if id == UNKNOWN_TOPIC_ID}
        if self._identity != ours:
            write_atomically(self._file, orjson.dumps(ours))
