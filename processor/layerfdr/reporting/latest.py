"""A view of an experiment, brought up to its latest look: the estimates, what they contradict, and the forecast."""

from collections.abc import Mapping
from typing import Any

from layerfdr.reporting.experiments import View
from layerfdr.reporting.looks import Latest, Looks
from layerfdr.stats import effects
from layerfdr.stats.forecast import chance_of_win
from layerfdr.stats.looks import CountedLook
from layerfdr.stats.policies import policy_of
from layerfdr.stats.verdicts import PlanPolicy, is_final

#: Later data contradict a discovery if they point the other way with a two-sided p-value below this.
_CONTRADICTS = 0.05
_USUAL_EARLIEST = 0.5


def up_to_date(view: View, looks: Looks) -> View:
    """Changes `view`. Each hypothesis gains `latest` and `contradicted`, and a goal `chance_of_win`."""
    if view["status"] == "ended":
        view["progress"] = looks.progress or view["progress"]
    if "variants" in view:
        _add_plan(view, looks)
    else:
        view.setdefault("always_valid", looks.always_valid)
    for id, result in view["hypotheses"].items():
        latest = looks.results.get(id)
        if "variants" in view:
            latest = latest if latest and _was_used(view, result, latest) else None
            result["latest"] = latest and _figures(latest, *_plan_interval(view, result, latest))
            if result["role"] == "goal":
                result["chance_of_win"] = _chance(view, result)
        else:
            result["latest"] = latest and _figures(latest, *_interval(result, latest, view["always_valid"]))
        result["contradicted"] = bool(result["discovery"] and latest and _contradicts(result, latest))
    return view


def _add_plan(view: View, looks: Looks) -> None:
    """A running plan's state has most of this. An ended one's verdicts have their checks as they were then."""
    view.setdefault("earliest", looks.earliest if looks.earliest is not None else _USUAL_EARLIEST)
    view["margin_alpha"] = looks.margin_alpha
    if view["status"] == "running":
        return
    view |= {"split": looks.split, "users": looks.users, "date": looks.date or view.get("date")}
    for name, variant in view["variants"].items():
        variant["checks"] = checks = [dict(check) for check in variant["checks"]]
        for check in checks:
            id = f"{name}/{check['metric']}"
            won = check["state"] != "harm" and view["hypotheses"].get(id, {}).get("discovery")
            # Only these states are sure to have held until the end. Any other keeps the estimate that goes with it.
            holds = won or variant["verdict"] in ("ship", "safe")
            if holds and (latest := looks.results.get(id)) and _was_sound_end(view, latest):
                check |= {"estimate": latest.estimate, "std_error": latest.std_error}
                check["state"] = "won" if won else check["state"]


def _was_used(view: View, result: Mapping[str, Any], latest: Latest) -> bool:
    """A plan uses no evidence from a look that is skewed, or too soon after the last."""
    if view["status"] == "ended" and _was_sound_end(view, latest):
        return True
    return bool(result["effect"]) and result["effect"]["estimate"] == latest.estimate


def _was_sound_end(view: View, latest: Latest) -> bool:
    given = (each["verdict"] for variant in view["variants"].values() for each in variant["history"])
    return is_final(latest.progress) and "invalid" not in given


def _figures(latest: Latest, low: float | None, high: float | None) -> dict[str, Any]:
    own = {"progress": latest.progress, "p_value": latest.p_value, "estimate": latest.estimate}
    return own | {"low": low, "high": high}


def _plan_interval(view: View, result: Mapping[str, Any], latest: Latest) -> tuple[float | None, float | None]:
    estimate, std_error = latest.estimate or 0.0, latest.std_error or 0.0  # a plan's evidence has both
    tails = (result["level"] or 0.0) * PlanPolicy(view["earliest"]).final_share
    return effects.interval_at(estimate, std_error, tails if result["role"] == "goal" else tails / 2)


def _interval(result: Mapping[str, Any], latest: Latest, always_valid: bool) -> tuple[float | None, float | None]:
    """The decision's own if that is of this look, and otherwise the one that a final look would use."""
    if (effect := result["effect"]) and effect["estimate"] == latest.estimate:
        return effect["low"], effect["high"]
    if latest.estimate is None or latest.alternative != "two-sided" or not result["level"]:
        return None, None
    look = CountedLook(latest.p_value, policy_of(always_valid).share(1.0, 0.0), latest.estimate, latest.std_error)
    return effects.interval(latest.estimate, look, result["level"])


def _contradicts(result: Mapping[str, Any], latest: Latest) -> bool:
    if latest.alternative != "two-sided":
        return latest.p_value > 1 - _CONTRADICTS / 2
    if latest.p_value >= _CONTRADICTS:
        return False
    if result.get("role") == "goal":
        return latest.sign == (1 if result["good"] == "down" else -1)
    if result["effect"] and (result.get("progress") is not None or not result.get("role")):
        return bool(latest.sign * result["effect"]["estimate"] < 0)
    found_at = result.get("progress")
    return found_at is not None and sum(progress > found_at for progress in latest.reversals) % 2 == 1


def _chance(view: View, goal: Mapping[str, Any]) -> float | None:
    """None unless the goal is still open, and has had evidence."""
    if view["status"] != "running" or view["skewed"] or goal["discovery"] is not None:
        return None
    variant = view["variants"][goal["variant"]]
    check = next(check for check in variant["checks"] if check["metric"] == goal["metric"])
    if variant["verdict"] or check["estimate"] is None:
        return None
    progress = goal["latest"]["progress"] if goal["latest"] else view["progress"]
    level, share = goal["level"], PlanPolicy(view["earliest"]).final_share
    return chance_of_win(check["estimate"], check["std_error"], progress, level, goal["p_value"], share, goal["good"])
