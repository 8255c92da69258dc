"""A session at a glance, as `status`, the HTTP API and the summaries of `decide` give it."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec import to_builtins

from layerfdr.engine.running import Running
from layerfdr.engine.session import Session
from layerfdr.reporting import budget

#: Below this share of α, a two-sided test at α = 0.05 needs |z| > 4.5.
_STARVED = 1e-4
_ADVICE = (
    "Levels recover only with discoveries. Send well-powered tests, and fewer long shots. For future streams, "
    "choose a method that spends less on nulls (portfolio, addis), or a horizon if the number of tests is known. "
    "Do not reopen the session or resend its results to get a new budget: that voids the guarantee."
)


def summarise(name: str, status: str, session: Session | None, running: int | None = None) -> dict[str, Any]:
    """`session` is None if no valid `open` has come. `running` counts its experiments, if it does not hold them."""
    summary: dict[str, Any] = {
        "session": name,
        "status": status,
        "tests": 0,
        "running": 0,
        "verdicts": {},
        "layers": {},
    }
    if session is None:
        return summary | dict.fromkeys(("settings", "guarantee", "warning", "next_experiment"))
    levels, running = session.levels, len(session.experiments.running) if running is None else running
    layers = {
        layer: {"alpha": rule.alpha, "discoveries": rule.discoveries, "level": levels[layer]}
        for layer, rule in session.procedure.rules_by_layer.items()
    }
    starved = [layer for layer in layers if levels[layer] < _STARVED * layers[layer]["alpha"]]
    coming = budget.next_experiment(session) if status == "open" else None
    warning = None
    if coming and coming.low:
        warning = budget.low_warning(coming, running)
    elif starved and status == "open" and session.tests:
        where = ", ".join(f"{layer} ({levels[layer]:.2g})" for layer in starved)
        warning = f"The level is so low that hardly anything new can be discovered in: {where}. {_ADVICE}"
    return summary | {
        "tests": session.tests,
        "running": running,
        "verdicts": session.verdicts,
        "layers": layers,
        "settings": session.settings.to_dict(),
        "guarantee": dict(vars(session.guarantee)),
        "warning": warning,
        "next_experiment": to_builtins(coming),
    }


def with_quiet(summary: dict[str, Any], session: Session | None, running: Sequence[Running]) -> dict[str, Any]:
    """The summary, with those of these running experiments that have gone quiet, and a warning if that matters."""
    quiet = budget.quiet_among(session, running) if session else []
    if not (session and quiet):
        return summary | {"quiet": []}
    warnings = summary["warning"], budget.quiet_warning(session, running, quiet)
    return summary | {"quiet": to_builtins(quiet), "warning": " ".join(filter(None, warnings)) or None}


def describe_next(summary: Mapping[str, Any]) -> str:
    """One sentence on the level that an experiment would get now. Empty if the summary does not tell it."""
    coming = summary["next_experiment"]
    return budget.next_sentence(budget.NextExperiment(**coming)) if coming else ""
