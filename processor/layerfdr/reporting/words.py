"""Plain words for a result: whether it is a win, how far off it is, and what holds it back."""

from collections.abc import Mapping
from typing import Any

from layerfdr.reporting.experiments import named
from layerfdr.stats.policies import policy_of
from layerfdr.stats.settings import HYPOTHESIS

Result = Mapping[str, Any]


def figure(number: float | None) -> str:
    return "none" if number is None else f"{number:.3g}".replace("e-0", "e-").replace("-", "−")


def percent(progress: float) -> str:
    """Never 100% for an experiment that is short of its plan."""
    return f"{min(progress, 0.99):.0%}" if progress < 1 else f"{min(progress, 100):.0%}"


def label(id: str, result: Result) -> str:
    names = [named(result, "variation"), named(result, "metric")]
    return " · ".join(filter(None, names)) if all(names) else id


def link(result: Result) -> str | None:
    """Only a web address: any other kind could run code."""
    address = named(result, "link") or ""
    return address if address.lower().startswith(("https://", "http://")) else None


def decision(result: Result) -> str:
    if not result["discovery"]:
        return "Undecided" if result["discovery"] is None else "No discovery"
    estimate = result["effect"]["estimate"] if result["effect"] else 0
    return "Discovery" + (": up" if estimate > 0 else ": down" if estimate < 0 else "")


def distance(result: Result, always_valid: bool) -> str:
    level, p_value, raw = result["level"], result["p_value"], result["raw_p_value"]
    if level is None:
        return "All its groups had been discovered, so no layer tested it."
    if result["discovery"]:
        early = result.get("progress") is not None and result["progress"] < 1
        when = f" at {percent(result['progress'])} of the plan" if early else ""
        return f"P = {figure(p_value)} passed its level of {figure(level)}{when}."
    if not level:
        return "Its level is 0: the session has no budget left."
    if raw is None:
        words = "No look has counted yet." if result["discovery"] is None else "It had no look that counted."
    else:
        times = p_value / level
        amount = f"{times:,.0f} times" if times >= 10 else f"{times:.1f} times" if times >= 1.05 else "just above"
        words = f"P = {figure(p_value)} is {amount} its level of {figure(level)}."
    if result["discovery"] is not None:
        return words
    policy = policy_of(always_valid)
    at_the_end, sooner = (level * policy.share(progress, 0.0) for progress in (1.0, 0.5))
    if at_the_end == sooner:
        return f"{words} It needs p below {figure(sooner)} at any look."
    return f"{words} It needs p below {figure(at_the_end)} at the end, or {figure(sooner)} sooner."


def cause(result: Result) -> str:
    """The layer that binds. Of several with the same level, the layer of all results explains the most."""
    levels, level = result["levels"], result["level"]
    if result["discovery"] or level is None:
        return ""
    # With a p-value for each layer, the lowest level need not be the one that it failed.
    layer = min(result.get("blocked_by") or [name for name in levels if levels[name] == level], key=levels.__getitem__)
    if layer == HYPOTHESIS:
        return "The level comes from the budget that all of the session's results share."
    alone = levels.get(HYPOTHESIS)
    passes = alone is not None and result["p_value"] < alone
    words = (
        f"It would be the first discovery for {layer} “{result['groups'][layer]}”, so the {layer} layer sets the level."
    )
    return words + (f" As a result alone it passes ({figure(alone)})." if passes else "")
