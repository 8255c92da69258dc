"""A session's whole state as JSON values, which `Session.snapshot` and `decide --state` write."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from msgspec import convert, to_builtins

from layerfdr.common.limits import as_name
from layerfdr.engine.plans.state import running_from_parts
from layerfdr.engine.register import Register
from layerfdr.engine.versions import FORMAT, check_format
from layerfdr.errors import StateError
from layerfdr.stats.procedure import Procedure
from layerfdr.stats.settings import Settings


class Stateful(Protocol):
    """A session, as far as it is stored."""

    name: str
    settings: Settings
    procedure: Procedure
    seen: dict[str, bytes]
    experiments: Register


Restored = TypeVar("Restored", bound=Stateful)


def to_state(session: Stateful) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "session": session.name,
        "settings": session.settings.to_dict(),
        "procedure": session.procedure.dump(),
        "tables": session.procedure.tables,
        "ids": {id: memo.hex() for id, memo in session.seen.items()},
        "started": session.experiments.started,
        "running": [to_builtins(each.parts(each.part_names())) for each in session.experiments.running.values()],
        "verdicts": session.experiments.verdicts,
        "ended": {name: memo.hex() for name, memo in session.experiments.ended.items()},
    }


def from_state(state: Any, new_session: Callable[[str, Settings], Restored]) -> Restored:
    check_format(state.get("format") if isinstance(state, dict) else None, "the snapshot")
    try:
        session = new_session(as_name(state["session"], "session"), Settings(state["settings"]))
        session.procedure.load(state["procedure"])
        for table, entries in zip(session.procedure.tables, state["tables"], strict=True):
            table.update(entries)
        session.seen = {id: bytes.fromhex(memo) for id, memo in state["ids"].items()}
        if state["format"] > 1:
            session.experiments.started = int(state["started"])
            session.experiments.resume(map(running_from_parts, state["running"]))
            session.experiments.ended = {name: bytes.fromhex(memo) for name, memo in state["ended"].items()}
        if state["format"] > 2:
            session.experiments.verdicts = convert(state["verdicts"], dict[str, int])
        session.procedure.next_levels()  # fails now, rather than later, on counters of the wrong type
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise StateError(f"the snapshot is damaged ({type(error).__name__}: {error})") from None
    return session
