"""A verdict in plain words, for an experiment's owner. All of it holds users' text, unescaped."""

from collections.abc import Iterable, Mapping

from layerfdr.engine.decision import Check, Decision
from layerfdr.stats.verdicts import Verdict

LABELS: dict[Verdict, str] = {
    "ship": "Ship",
    "safe": "Safe",
    "harm": "Harm",
    "review": "Review",
    "no_win": "No win",
    "invalid": "Invalid",
    "stopped": "Stopped",
    "retracted": "Retracted",
}
_NAMED = 3


def why(decision: Decision) -> str:
    """One sentence, for a decision that has a `verdict`. It reads well after the verdict's label, or alone."""
    checks, progress = decision.checks or [], decision.progress
    goals = [check for check in checks if check.role == "goal"]
    guardrails = [check for check in checks if check.role == "guardrail"]
    won = _listed(f"{_named(goal)} improved by {_size(goal)}" for goal in goals if goal.state == "won" and _gains(goal))
    won = won or _listed(f"{_named(goal)} won at an earlier look" for goal in goals if goal.state == "won")
    match decision.verdict:
        case "ship":
            words = won + (", and no guardrail is in the way" if guardrails else "")
        case "safe":
            held = [check for check in guardrails if check.margin]
            words = _listed(f"{_named(check)} is within its margin of {check.margin:g}" for check in held)
        case "harm":
            words = "roll it back, since " + _listed(_harm(check) for check in checks if check.state == "harm")
        case "review":
            doubts = _listed(_doubt(check) for check in checks if check.alarm or _is_open_guardrail(check))
            words = f"{won}, but {doubts}" if won else doubts
        case "no_win":
            words = _listed(map(_short_of_a_win, goals))
        case "invalid":
            words = "the arms' users do not match the planned traffic split, so the results mean nothing"
        case "retracted":
            words = f"it was withdrawn because “{decision.retraction}”"
        case _:
            when = f" at {min(progress, 0.99):.0%} of its plan" if progress and progress < 1 else ""
            words = f"it ended{when}, before there was an answer"
    if decision.replaces:
        words += f"; this replaces the verdict “{LABELS[decision.replaces]}”"
    return f"{words[:1].upper()}{words[1:]}."


def counted(verdicts: Mapping[Verdict, int]) -> str:
    """Such as "3 ship, 1 harm, 12 no win"."""
    return ", ".join(f"{verdicts[each]:,} {label.lower()}" for each, label in LABELS.items() if verdicts.get(each))


def _named(check: Check) -> str:
    return f"the {check.role} {check.metric}"


def _gains(check: Check) -> bool:
    return (check.estimate or 0) * (-1 if check.good == "down" else 1) > 0


def _size(check: Check) -> str:
    """In the sender's units, which may or may not be relative."""
    size = abs(check.estimate or 0)
    return f"{size:,.0f}" if 1000 <= size < 1e15 else f"{size:.3g}"


def _latest(check: Check) -> str:
    return f"{'better' if _gains(check) else 'worse'} by {_size(check)}" if check.estimate else "no change"


def _harm(check: Check) -> str:
    if not check.alarm:
        return f"{_named(check)} showed harm at an earlier look"
    return f"{_named(check)} got {_latest(check)}" + (
        f", beyond its margin of {check.margin:g}" if check.margin else ""
    )


def _is_open_guardrail(check: Check) -> bool:
    return check.role == "guardrail" and check.state != "clear"


def _doubt(check: Check) -> str:
    if check.estimate is None:
        return f"{_named(check)} had no data"
    if check.alarm:
        return f"{_named(check)} points to harm (estimate: {_latest(check)})"
    bar = f"within its margin of {check.margin:g}" if check.margin else "safe"
    return f"{_named(check)} was not shown to be {bar} (estimate: {_latest(check)})"


def _short_of_a_win(goal: Check) -> str:
    if goal.estimate is None:
        return f"{_named(goal)} had no data"
    return f"{_named(goal)} was not shown to improve (estimate: {_latest(goal)})"


def _listed(clauses: Iterable[str]) -> str:
    found = list(clauses)
    if len(found) > _NAMED + 1:
        found[_NAMED:] = [f"likewise {len(found) - _NAMED:,} more"]
    return " and ".join(found) if len(found) < 3 else f"{', '.join(found[:-1])}, and {found[-1]}"
