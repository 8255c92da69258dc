"""`decide --state`: an engine's sessions in one file, from run to run."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import orjson
from filelock import FileLock, Timeout

from layerfdr.common.atomic_write import write_atomically
from layerfdr.engine import Engine
from layerfdr.engine.session import Session
from layerfdr.engine.snapshots import from_state, to_state
from layerfdr.engine.versions import FORMAT, check_format
from layerfdr.errors import StateError


@contextmanager
def kept_in(path: Path) -> Iterator[Engine]:
    """The file is locked throughout, and replaced only if the block ends without an error."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise StateError(f"the folder of the state file {path} does not exist")
    lock = FileLock(path.with_name(path.name + ".lock"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise StateError(f"another run is using the state file {path}; try again when it has ended") from None
    try:
        engine = _load(path) if path.exists() else Engine()
        yield engine
        sessions = {
            name: {"status": engine.status(name), "snapshot": (session := engine.session(name)) and to_state(session)}
            for name in sorted((*engine.open, *engine.closed, *engine.waiting))
        }
        write_atomically(path, orjson.dumps({"format": FORMAT, "sessions": sessions}))
    finally:
        lock.release()


def _load(path: Path) -> Engine:
    engine, what = Engine(), f"the state file {path}"
    try:
        state = orjson.loads(path.read_bytes())
        check_format(state.get("format"), what)
        for name, entry in state["sessions"].items():
            engine.put(
                name, entry["status"], entry["snapshot"] and from_state(entry["snapshot"], Session.from_settings)
            )
    except (AttributeError, KeyError, TypeError, orjson.JSONDecodeError):
        raise StateError(
            f"{what} is empty, damaged, or no state file, and was left as it is. Restore it from a backup; "
            "to start with no past, name a file that does not exist yet."
        ) from None
    return engine
