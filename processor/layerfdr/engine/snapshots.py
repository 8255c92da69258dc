"""A session's whole state as JSON values, which `Session.snapshot` and `decide --state` write."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from msgspec import convert, to_builtins

from layerfdr.common.limits import as_name
from layerfdr.engine.memos import MEMO, unpack_ended
from layerfdr.engine.plans.state import EndedPlan, RunningPlan, running_from_parts
from layerfdr.engine.register import Register
from layerfdr.engine.versions import FORMAT, check_format
from layerfdr.errors import StateError, shown
from layerfdr.stats.pooling import Pool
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


def in_state_file(state: Any, name: str | None) -> Any:
    """A `--state` file holds a snapshot for each of its sessions. Anything else is taken for a snapshot itself."""
    if not (isinstance(state, dict) and isinstance(sessions := state.get("sessions"), dict)):
        return state
    if name is None or not isinstance(entry := sessions.get(name), dict) or entry.get("status") != "open":
        raise StateError(
            f"this is a --state file, and not one session's snapshot. To read an open session from it, give its "
            f"name, as in Session.restore(text, name={shown(next(iter(sessions), 'default'))})"
        )
    return entry.get("snapshot")


def from_state(state: Any, new_session: Callable[[str, Settings], Restored]) -> Restored:
    """Damage must show now, and not at some later record."""
    check_format(state.get("format") if isinstance(state, dict) else None, "the snapshot")
    try:
        session = new_session(as_name(state["session"], "session"), Settings(state["settings"]))
        fresh = session.procedure.dump()
        session.procedure.load(state["procedure"])
        _check_like(fresh, session.procedure.dump()[: len(fresh)])
        for table, entries in zip(session.procedure.tables, state["tables"], strict=True):
            table.update(entries)
        session.seen = {id: bytes.fromhex(memo) for id, memo in state["ids"].items()}
        if state["format"] > 1:
            session.experiments.started = convert(state["started"], int)
            session.experiments.resume(map(running_from_parts, state["running"]))
            session.experiments.ended = {name: bytes.fromhex(memo) for name, memo in state["ended"].items()}
        if state["format"] > 2:
            session.experiments.verdicts = convert(state["verdicts"], dict[str, int])
        _check(session)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise StateError(f"the snapshot is damaged ({type(error).__name__}: {error})") from None
    return session


def _check_like(fresh: Any, loaded: Any) -> None:
    """Where a new session has a number, so must this one. Lists that grow hold only numbers, or pairs of them."""
    if isinstance(fresh, list) and fresh:
        for pair in zip(fresh, loaded, strict=True):
            _check_like(*pair)
    elif isinstance(fresh, int | float):
        convert(loaded, float)
    elif fresh is not None or loaded is not None:
        convert(loaded, list[tuple[int, float]] if fresh == [] else list[float])


def _check(session: Stateful) -> None:
    procedure, register = session.procedure, session.experiments
    procedure.next_levels()
    if procedure.ship:
        convert((procedure.verdicts, procedure.ship.dump()), tuple[int, list[float]])
    counts = [table for _, _, table in procedure.learning.tables] if procedure.learning else []
    for layer in procedure.layers:
        convert(layer.groups, dict[str, bool | Pool] if layer.combiner else dict[str, bool])
    for table in procedure.tables[len(procedure.layers) :]:
        convert(table, dict[str, tuple[int, int]] if any(table is each for each in counts) else dict[str, float])
    if {*map(len, session.seen.values())} - {MEMO.size}:
        raise ValueError("an id's record has the wrong length")
    layers = len(procedure.layers)
    for memo in register.ended.values():
        if (plan := unpack_ended(memo).plan) and not (procedure.ship and EndedPlan.unpack(plan).variants):
            raise ValueError("an ended plan does not fit the session")
    for running in register.running.values():
        levels = layers + isinstance(running, RunningPlan)
        fits = all((len(each.groups), len(each.levels)) == (layers, levels) for each in running.planned.values())
        if isinstance(running, RunningPlan):
            fits = fits and procedure.ship is not None and len(running.discoveries) == levels
        if not fits:
            raise ValueError(f"experiment {running.name!r} does not fit the session's layers")
        running.describe(session.settings.all_layers)
