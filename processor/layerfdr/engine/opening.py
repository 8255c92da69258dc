"""The settings that a session opens with, and whether later ones conflict with them.

The engine, the file commands and the connectors all ask here, so a session gets the same defaults on every way in.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import orjson

from layerfdr.engine.plans.starting import METRIC_LAYER
from layerfdr.engine.records import Experiment, Hypothesis, Plan
from layerfdr.errors import LayerFDRError, Refusal, shown
from layerfdr.stats.methods import DEFAULT_FOR_EXPERIMENTS, DEFAULT_METHOD
from layerfdr.stats.settings import Settings

#: A record that opens its session, if that is not open yet.
Opener = Hypothesis | Experiment | Plan
#: Settings that a user has chosen, as the fields of an `open` record.
Chosen = Mapping[str, Any]

_DEFAULTS: dict[type[Opener], Chosen] = {
    Hypothesis: {"method": DEFAULT_METHOD},
    Experiment: {"method": DEFAULT_FOR_EXPERIMENTS},
    Plan: {"method": DEFAULT_FOR_EXPERIMENTS, "lambda": 0.2, "earn_first": True},
}


def opens_session(record: Opener) -> bool:
    """One that ends an experiment and lists no results would fix the layers without knowing them."""
    if not isinstance(record, Experiment) or record.results or not record.ends:
        return True
    return not record.obeys("bare_stop_opens_nothing")


def layers_of(record: Opener) -> tuple[str, ...]:
    """The layers of a session that this record opens: its groups, and then those of its first result or metric."""
    if isinstance(record, Plan):
        first = record.metrics[0].groups if record.metrics else {}
        return tuple(dict.fromkeys([*record.groups, *first, METRIC_LAYER]))
    if isinstance(record, Experiment) and record.results:
        return tuple(record.groups | record.results[0].groups)
    return tuple(record.groups)


def new_settings(kind: type[Opener], layers: Iterable[str], chosen: Chosen) -> Settings:
    """Of a new session for this kind of record. What the user has chosen wins over the defaults."""
    defaults = _DEFAULTS[kind]
    if chosen.get("method", defaults["method"]) != defaults["method"]:  # the others are that method's settings
        defaults = {}
    return Settings({**defaults, "layers": list(layers), **chosen})


@lru_cache(maxsize=64)
def default_settings(kind: type[Opener], layers: tuple[str, ...]) -> Settings:
    return new_settings(kind, layers, {})


def open_record(name: str, settings: Settings) -> bytes:
    return orjson.dumps({"type": "open", "session": name, **settings.to_dict()})


def check_same(name: str, fixed: Settings, asked: Settings) -> None:
    """For an `open` record of a session that exists."""
    if asked != fixed:
        raise Refusal("settings_conflict", _conflict(name, fixed.differences(asked)))


def check_chosen(name: str, fixed: Settings, chosen: Chosen) -> None:
    """For a command's flags, which need not repeat all of the session's settings."""
    fields = fixed.to_dict()
    try:
        if Settings({**fields, **chosen}) == fixed:
            return
    except Refusal:  # they do not even apply to its method
        pass
    differing = [setting for setting, value in chosen.items() if value != fields.get(setting)]
    raise other_settings(
        name, "; ".join(f"{each} is {shown(fields.get(each))}, not {shown(chosen[each])}" for each in differing)
    )


def other_settings(name: str, differences: str) -> LayerFDRError:
    return LayerFDRError(
        f"{_conflict(name, differences)}. Settings are fixed for good: leave them out to go on with this session, "
        "or name a new one with --session."
    )


def _conflict(name: str, differences: str) -> str:
    return f"session {shown(name)} already exists with other settings: {differences}"
