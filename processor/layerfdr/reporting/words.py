"""Plain words for a result: whether it is a win, how far off it is, and what holds it back."""

from collections.abc import Mapping
from typing import Any

from layerfdr.reporting.experiments import named
from layerfdr.reporting.verdict_words import amount
from layerfdr.stats.policies import policy_of
from layerfdr.stats.settings import HYPOTHESIS, SHIP

Result = Mapping[str, Any]


def figure(number: float | None) -> str:
    return "none" if number is None else f"{number:.3g}".replace("e-0", "e-").replace("-", "−")


def change(number: float, relative: bool) -> str:
    return ("+" if number > 0 else "−" if number < 0 else "") + amount(number, relative).replace("e-0", "e−")


def chance(share: float) -> str:
    """No finer than the forecast deserves."""
    return "under 5%" if share < 0.05 else "over 95%" if share > 0.95 else f"about {5 * round(20 * share)}%"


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
    if result.get("contradicted"):
        return "Contradicted"
    estimate = result["effect"]["estimate"] if result["effect"] else 0
    return "Discovery" + (": up" if estimate > 0 else ": down" if estimate < 0 else "")


def since_discovery(result: Result, estimate: float | None) -> list[str]:
    """What a discovery rested on, if the page shows a later `estimate` or later data contradict it."""
    effect, progress, notes = result["effect"], result.get("progress"), []
    # The state of a running plan has only the latest effect. The decision has the discovery's own, and its progress.
    is_own = effect and (progress is not None or not result.get("role"))
    if result["discovery"] and is_own and effect["estimate"] != estimate:
        when = "an earlier look" if progress is None else f"{percent(progress)} of the plan"
        size = change(effect["estimate"], result.get("relative", False))
        notes.append(
            f"{'Won' if result.get('role') == 'goal' else 'Discovered'} at {when}, when the estimate was {size}."
        )
    if result.get("contradicted"):
        latest = result["latest"]
        notes.append(f"Later data contradict this: the look at {percent(latest['progress'])} points the other way.")
    return notes


def distance(result: Result, always_valid: bool) -> str:
    level, p_value, raw = result["level"], result["p_value"], result["raw_p_value"]
    if level is None:
        return "All its groups had been discovered, so no layer tested it."
    if result["discovery"]:
        early = result.get("progress") is not None and result["progress"] < 1
        when = f" at {percent(result['progress'])} of the plan" if early else ""
        return f"Its adjusted p-value of {figure(p_value)} passed its level of {figure(level)}{when}."
    if not level:
        return "Its level is 0: the session has no budget left."
    if raw is None:
        words = "No look has counted yet." if result["discovery"] is None else "It had no look that counted."
    else:
        times = p_value / level
        gap = f"{times:,.0f} times" if times >= 10 else f"{times:.1f} times" if times >= 1.05 else "just above"
        words = f"Its adjusted p-value of {figure(p_value)} is {gap} its level of {figure(level)}."
    if result["discovery"] is not None or result.get("role"):
        return words
    policy = policy_of(always_valid)
    at_the_end, sooner = (level * policy.share(progress, 0.0) for progress in (1.0, 0.5))
    if at_the_end == sooner:
        return f"{words} It needs p below {figure(sooner)} at any look."
    return f"{words} It needs p below {figure(at_the_end)} at the end, or {figure(sooner)} sooner."


def cause(result: Result) -> str:
    """The layer that set the level, if a higher level could have made a difference."""
    levels, level = result["levels"], result["level"]
    if result["discovery"] or level is None or result["raw_p_value"] is None:
        return ""
    alone = levels.get(HYPOTHESIS)
    pending = [each for each in levels.values() if each is not None]
    if len(pending) > 1 and result["p_value"] >= max(pending):
        return f"The evidence {'is so far' if result['discovery'] is None else 'was'} too weak for any layer's level."
    # With a p-value for each layer, the lowest level need not be the one that it failed. Of several with the same
    # level, the layer of all results comes first, and explains the most.
    layer = min(result.get("blocked_by") or [name for name in levels if levels[name] == level], key=levels.__getitem__)
    if layer == HYPOTHESIS:
        return "The level came from the budget that all of the session's results share."
    if layer == SHIP and result.get("role"):
        return "The level came from the session's budget for shipping."
    then = "When it arrived" if result.get("progress", 0) is None else "When the experiment started"
    words = f"{then}, {layer} “{result['groups'][layer]}” had no discovery yet, so the {layer} layer set the level."
    passes = alone is not None and result["p_value"] < alone
    return words + (f" As a result alone it would have passed ({figure(alone)})." if passes else "")
