"""The state file itself: an engine's sessions as JSON, and how far their history goes."""

from pathlib import Path

import msgspec
import orjson

from layerfdr.common.atomic_write import write_atomically
from layerfdr.engine import Engine
from layerfdr.engine.session import Session
from layerfdr.engine.snapshots import from_state, to_state
from layerfdr.engine.versions import FORMAT, check_format
from layerfdr.errors import StateError
from layerfdr.operations.state_file.history import Extent, History, history_path


def read_state(path: Path, into: Engine | None = None) -> History:
    """It takes no lock. A file that does not exist has no sessions, and one of an earlier release has no history."""
    path, extent = path.resolve(), Extent()
    what = f"the state file {path}"
    try:
        if path.exists():
            state = orjson.loads(path.read_bytes())
            check_format(state.get("format"), what)
            extent = msgspec.convert(state.get("history", {}), Extent)
            for name, entry in state["sessions"].items():
                if into is not None:
                    snapshot = entry["snapshot"]
                    into.put(name, entry["status"], snapshot and from_state(snapshot, Session.from_settings))
    except (AttributeError, KeyError, TypeError, orjson.JSONDecodeError, msgspec.ValidationError):
        raise StateError(
            f"{what} is empty, damaged, or no state file, and was left as it is. Restore it from a backup; "
            "to start with no past, name a file that does not exist yet."
        ) from None
    return History(history_path(path), extent)


def write_state(path: Path, engine: Engine, history: Extent) -> None:
    sessions = {
        name: {"status": engine.status(name), "snapshot": (session := engine.session(name)) and to_state(session)}
        for name in engine.names()
    }
    state = {"format": FORMAT, "sessions": sessions, "history": msgspec.to_builtins(history)}
    write_atomically(path, orjson.dumps(state))
