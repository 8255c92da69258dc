"""An experiment as plain values, in one shape whether it comes from a session's state or from its decisions."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any
from unicodedata import normalize

import msgspec

from layerfdr.engine.decision import Check, Decision
from layerfdr.reporting import verdict_words
from layerfdr.reporting.triage import action_of

#: As a value of `Session.running`, with `experiment` and `status`.
View = dict[str, Any]

_GROUPS_SHOWN, _REASONS, _WORDS = 6, 4, 8
#: The keys of a result's `meta` that name things for people.
_NAMES = ("experiment", "variation", "metric")
_OF_A_PLAN = ("variant", "metric", "role", "good", "relative")


def from_running(name: str, state: Mapping[str, Any], decisions: Sequence[Decision] = ()) -> View:
    """`decisions` are those that it has had so far. They tell when each was made, and which verdicts were replaced."""
    view, decided = {"experiment": name, "status": "running", **state}, from_decisions(decisions)
    view["hypotheses"] = {id: own | decided["hypotheses"].get(id, {}) for id, own in state["hypotheses"].items()}
    if "variants" in state:
        view["retraction"], earlier = None, decided.get("variants", {})
        view["variants"] = {
            name: own | {"history": earlier[name]["history"] if name in earlier else []}
            for name, own in state["variants"].items()
        }
    return view


def from_decisions(decisions: Sequence[Decision]) -> View:
    """Of one experiment, or of lone results. A retraction has no progress."""
    name = decisions[0].experiment or "" if decisions else ""
    reached = (each.progress for each in reversed(decisions) if each.progress is not None)
    view = {
        "experiment": name,
        "status": "ended",
        "progress": next(reached, 0.0 if name else 1.0),
        "hypotheses": {each.id: result_of(each) for each in decisions if not (each.unplanned or each.verdict)},
        "unplanned": [each.id for each in decisions if each.unplanned],
    }
    verdicts = [each for each in decisions if each.verdict]
    return view | _of_verdicts(verdicts) if verdicts else view


def _of_verdicts(verdicts: Sequence[Decision]) -> dict[str, Any]:
    variants: dict[str, dict[str, Any]] = {}
    for each in verdicts:
        checks = msgspec.to_builtins(each.checks or [])
        given = {"verdict": each.verdict, "seq": each.seq, "progress": each.progress, "date": each.date}
        history = variants.get(each.id, {}).get("history", [])
        variants[each.id] = {
            "verdict": each.verdict,
            "checks": checks,
            "history": [*history, given | {"checks": checks}],
        }
    last = verdicts[-1]
    return {
        "variants": variants,
        "groups": last.groups or {},
        "meta": last.meta,
        "date": last.date,
        "retraction": last.retraction,
    }


def result_of(decision: Decision) -> dict[str, Any]:
    levels = {layer: part.level for layer, part in decision.layers.items()}
    of_a_plan = {name: getattr(decision, name) for name in _OF_A_PLAN} if decision.role else {}
    return of_a_plan | {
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
    """Of a result, or of a plan."""
    meta = result.get("meta")
    return meta[key] or None if isinstance(meta, dict) and isinstance(meta.get(key), str) else None


def groups_of(view: View) -> dict[str, list[str]]:
    """All that the experiment or any of its results belongs to, by layer."""
    groups: dict[str, dict[str, None]] = {}
    for each in (view, *view["hypotheses"].values()):
        for layer, group in each.get("groups", {}).items():
            groups.setdefault(layer, {})[group] = None
    return {layer: list(names) for layer, names in groups.items()}


def summary_of(view: View) -> dict[str, Any]:
    """A line in a list."""
    results, variants = view["hypotheses"].values(), view.get("variants", {})
    summary = {
        "experiment": view["experiment"],
        "status": view["status"],
        "progress": view["progress"],
        "title": next(filter(None, (named(each, "experiment") for each in (view, *results))), view["experiment"]),
        "results": len(results),
        "discoveries": sum(bool(result["discovery"]) for result in results),
        "contradicted": sum(result.get("contradicted", False) for result in results),
        "groups": {layer: names[:_GROUPS_SHOWN] for layer, names in groups_of(view).items()},
        "verdicts": {name: each["verdict"] for name, each in variants.items()},
        "reasons": {name: reason_of(view, each) for name, each in islice(variants.items(), _REASONS)},
        "alarms": [name for name, each in variants.items() if view["status"] == "running" and in_alarm(each)],
        "skewed": view.get("skewed", False),
        "date": view.get("date"),
    }
    return summary | {"action": action_of(summary)}


def reason_of(view: View, variant: Mapping[str, Any]) -> str:
    """Why it has its verdict, or has none yet. `variant` may also be an entry of its `history`."""
    given = (variant.get("history") or [variant])[-1]  # a verdict of an earlier `decide --state` has no history
    if not variant["verdict"]:
        return verdict_words.reason_to_wait(checks_of(variant), view["progress"], view["earliest"])
    return verdict_words.reason(variant["verdict"], checks_of(given), given.get("progress"), view.get("retraction"))


def checks_of(variant: Mapping[str, Any]) -> list[Check]:
    return msgspec.convert(variant["checks"], list[Check])


def in_alarm(variant: Mapping[str, Any]) -> bool:
    """Whether its last look pointed to harm, which the next may yet show."""
    return variant["verdict"] in (None, "ship", "safe") and any(check["alarm"] for check in variant["checks"])


def search_text(view: View) -> str:
    def words() -> Iterator[str | None]:
        yield from (view["experiment"], named(view, "experiment"))
        for layer, groups in groups_of(view).items():
            yield from (layer, *groups)
        for name, variant in view.get("variants", {}).items():
            yield from (name, *(check["metric"] for check in variant["checks"]))
        for id, result in view["hypotheses"].items():
            yield from (id, *(named(result, key) for key in _NAMES))

    return _folded("\n".join(dict.fromkeys(filter(None, words()))))


def search_words(query: str) -> list[str]:
    """An experiment matches if its `search_text` holds them all."""
    return _folded(query.encode(errors="replace").decode()).split()[:_WORDS]


def _folded(text: str) -> str:
    return normalize("NFKC", text).casefold()
