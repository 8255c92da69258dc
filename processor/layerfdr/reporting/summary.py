"""A session at a glance, as `status`, the HTTP API and the summaries of `decide` give it."""

from typing import Any

from layerfdr.engine.session import Session

#: Below this share of α, a two-sided test at α = 0.05 needs |z| > 4.5.
_STARVED = 1e-4
_ADVICE = (
    "Levels recover only with discoveries. Send well-powered tests, and fewer long shots. For future streams, "
    "choose a method that spends less on nulls (portfolio, addis), or a horizon if the number of tests is known. "
    "Do not reopen the session or resend its results to get a new budget: that voids the guarantee."
)


def summarise(name: str, status: str, session: Session | None) -> dict[str, Any]:
    """`session` is None if no valid `open` has come."""
    summary: dict[str, Any] = {
        "session": name,
        "status": status,
        "tests": 0,
        "running": 0,
        "verdicts": {},
        "layers": {},
    }
    if session is None:
        return summary | dict.fromkeys(("settings", "guarantee", "warning"))
    levels = session.levels
    layers = {
        layer: {"alpha": rule.alpha, "discoveries": rule.discoveries, "level": levels[layer]}
        for layer, rule in session.procedure.rules_by_layer.items()
    }
    starved = [layer for layer in layers if levels[layer] < _STARVED * layers[layer]["alpha"]]
    warning = None
    if starved and status == "open" and session.tests:
        where = ", ".join(f"{layer} ({levels[layer]:.2g})" for layer in starved)
        warning = f"The level is so low that hardly anything new can be discovered in: {where}. {_ADVICE}"
    return summary | {
        "tests": session.tests,
        "running": len(session.experiments.running),
        "verdicts": session.verdicts,
        "layers": layers,
        "settings": session.settings.to_dict(),
        "guarantee": dict(vars(session.guarantee)),
        "warning": warning,
    }
