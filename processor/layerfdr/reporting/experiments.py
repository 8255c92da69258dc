"""An experiment as plain values, in one shape whether it comes from a session's state or from its decisions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from layerfdr.engine.decision import Decision

#: As a value of `Session.running`, with `experiment` and `status`.
View = dict[str, Any]

_GROUPS_SHOWN, _WORDS = 6, 8
#: The keys of a result's `meta` that name things for people.
_NAMES = ("experiment", "variation", "metric")


def from_running(name: str, state: Mapping[str, Any]) -> View:
    return {"experiment": name, "status": "running", **state}


def from_decisions(decisions: Sequence[Decision]) -> View:
    return {
        "experiment": decisions[0].experiment or "",
        "status": "ended",
        "progress": 1.0 if (progress := decisions[-1].progress) is None else progress,
        "hypotheses": {each.id: result_of(each) for each in decisions if not each.unplanned},
        "unplanned": [each.id for each in decisions if each.unplanned],
    }


def result_of(decision: Decision) -> dict[str, Any]:
    levels = {layer: part.level for layer, part in decision.layers.items()}
    return {
        "level": min((level for level in levels.values() if level is not None), default=None),
        "p_value": decision.p_value,
        "raw_p_value": decision.raw_p_value if decision.experiment else decision.p_value,
        "discovery": decision.discovery,
        "seq": decision.seq,
        "levels": levels,
        "groups": {layer: part.group for layer, part in decision.layers.items() if part.group},
        "weight": decision.weight,
        "effect": msgspec.to_builtins(decision.effect),
        "meta": decision.meta,
        "progress": decision.progress,
        "blocked_by": decision.blocked_by,
    }


def named(result: Mapping[str, Any], key: str) -> str | None:
    meta = result["meta"]
    return meta[key] or None if isinstance(meta, dict) and isinstance(meta.get(key), str) else None


def summary_of(view: View, earlier: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A line in a list. `earlier` is the summary of the decisions that came before these."""
    earlier = earlier or {"title": view["experiment"], "results": 0, "discoveries": 0, "groups": {}}
    results, groups = view["hypotheses"].values(), {layer: list(names) for layer, names in earlier["groups"].items()}
    for layer, group in (pair for result in results for pair in result["groups"].items()):
        if len(names := groups.setdefault(layer, [])) < _GROUPS_SHOWN and group not in names:
            names.append(group)
    return {
        **{field: view[field] for field in ("experiment", "status", "progress")},
        "title": next(filter(None, (named(result, "experiment") for result in results)), earlier["title"]),
        "results": earlier["results"] + len(results),
        "discoveries": earlier["discoveries"] + sum(bool(result["discovery"]) for result in results),
        "groups": groups,
    }


def search_text(view: View) -> str:
    def words() -> Iterator[str | None]:
        yield view["experiment"]
        for id, result in view["hypotheses"].items():
            yield from (id, *result["groups"].values(), *(named(result, key) for key in _NAMES))

    return "\n".join(dict.fromkeys(filter(None, words()))).casefold()


def search_words(query: str) -> list[str]:
    """An experiment matches if its `search_text` holds them all."""
    return query.encode(errors="replace").decode().casefold().split()[:_WORDS]
