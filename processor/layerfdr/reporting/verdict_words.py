"""A verdict in plain words, for an experiment's owner. All of it holds users' text, unescaped."""

from collections.abc import Iterable, Mapping, Sequence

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
#: What the pages lead with. None is a variant that has no verdict yet.
ANSWERS: dict[Verdict | None, str] = dict(LABELS.items())
ANSWERS |= {"safe": "Safe to ship", "harm": "Roll back", None: "Keep running"}
#: For the verdicts whose answer does not say it.
NEXT_STEPS: dict[Verdict | None, str] = {
    "review": "Look at the results below, and decide yourself whether the risk is acceptable.",
    "no_win": "Do not ship it on this evidence. A small gain may still be there.",
    "invalid": "Find the fault in how users are assigned or counted, and run it again under a new name.",
    "retracted": "If you acted on an earlier verdict, reconsider that.",
}
_NAMED = 3


def why(decision: Decision) -> str:
    """One sentence, for a decision that has a `verdict`. It reads well after the verdict's label, or alone."""
    words = _grounds(decision.verdict, decision.checks or [], decision.progress, decision.retraction)
    if decision.verdict == "harm":
        words = f"roll it back, since {words}"
    if decision.replaces:
        words += f"; this replaces the verdict “{LABELS[decision.replaces]}”"
    return _sentence(words)


def reason(verdict: Verdict, checks: Sequence[Check], progress: float | None, retraction: str | None) -> str:
    """One sentence, to follow the verdict's entry in `ANSWERS`."""
    return _sentence(_grounds(verdict, checks, progress, retraction))


def reason_to_wait(checks: Sequence[Check], progress: float, earliest: float) -> str:
    """One sentence, for a running variant that has no verdict."""
    if all(check.estimate is None for check in checks):
        return "No results have been used yet."
    if alarms := _listed(_doubt(check) for check in checks if check.alarm):
        return _sentence(f"{alarms}, and it takes another look to confirm that")
    if progress < earliest:
        when = "the end" if earliest == 1 else f"{earliest:.0%}"
        return f"It is too early to tell: nothing is cleared to ship before {when} of the plan."
    goals, won = [check for check in checks if check.role == "goal"], _won(checks)
    if goals and not won:
        return _sentence(_listed(_short_of_a_win(goal, running=True) for goal in goals))
    doubts = _listed(_doubt(check, running=True) for check in checks if _is_open_guardrail(check))
    return _sentence(f"{won}, but {doubts}" if won else doubts)


def amount(number: float, relative: bool) -> str:
    """Without its sign: a share of the control as a percentage, and anything else in the sender's units."""
    size = abs(number) * (100 if relative else 1)
    digits = 2 if relative and size < 1 else 3
    return (f"{size:,.0f}" if 999.5 <= size < 1e15 else f"{size:.{digits}g}") + "%" * relative


def _grounds(verdict: Verdict | None, checks: Sequence[Check], progress: float | None, retraction: str | None) -> str:
    guardrails, won = [check for check in checks if check.role == "guardrail"], _won(checks)
    match verdict:
        case "ship":
            return won + (", and no guardrail is in the way" if guardrails else "")
        case "safe":
            return _listed(f"{_named(check)} is within {_margin(check)}" for check in guardrails if check.margin)
        case "harm":
            return _listed(_harm(check) for check in checks if check.state == "harm")
        case "review":
            doubts = _listed(_doubt(check) for check in checks if check.alarm or _is_open_guardrail(check))
            return f"{won}, but {doubts}" if won else doubts
        case "no_win":
            return _listed(_short_of_a_win(check) for check in checks if check.role == "goal")
        case "invalid":
            return "the arms' users do not match the planned traffic split, so the results mean nothing"
        case "retracted":
            return f"it was withdrawn because “{retraction}”"
    when = f" at {min(progress, 0.99):.0%} of its plan" if progress and progress < 1 else ""
    return f"it ended{when}, before there was an answer"


def _sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:]}."


def _won(checks: Sequence[Check]) -> str:
    won = [check for check in checks if check.state == "won"]
    gains = _listed(f"{_named(goal)} improved by {_size(goal)}" for goal in won if _gains(goal))
    return gains or _listed(f"{_named(goal)} won at an earlier look" for goal in won)


def counted(verdicts: Mapping[Verdict, int]) -> str:
    """Such as "3 ship, 1 harm, 12 no win"."""
    return ", ".join(f"{verdicts[each]:,} {label.lower()}" for each, label in LABELS.items() if verdicts.get(each))


def _named(check: Check) -> str:
    return f"the {check.role} {check.metric}"


def _gains(check: Check) -> bool:
    return (check.estimate or 0) * (-1 if check.good == "down" else 1) > 0


def _size(check: Check) -> str:
    return amount(check.estimate or 0, check.relative)


def _margin(check: Check) -> str:
    margin = check.margin or 0
    return f"its margin of {100 * margin:g}%" if check.relative else f"its margin of {margin:g}"


def _latest(check: Check) -> str:
    return f"{'better' if _gains(check) else 'worse'} by {_size(check)}" if check.estimate else "no change"


def _harm(check: Check) -> str:
    if not check.alarm:
        return f"{_named(check)} showed harm at an earlier look"
    return f"{_named(check)} got {_latest(check)}" + (f", beyond {_margin(check)}" if check.margin else "")


def _is_open_guardrail(check: Check) -> bool:
    return check.role == "guardrail" and check.state != "clear"


def _doubt(check: Check, running: bool = False) -> str:
    if check.alarm:
        return f"{_named(check)} points to harm (estimate: {_latest(check)})"
    return _not_shown(check, f"be within {_margin(check)}" if check.margin else "be safe", running)


def _short_of_a_win(goal: Check, running: bool = False) -> str:
    return _not_shown(goal, "improve", running)


def _not_shown(check: Check, claim: str, running: bool) -> str:
    if check.estimate is None:
        return f"{_named(check)} {'has no data yet' if running else 'had no data'}"
    return f"{_named(check)} {'is not yet' if running else 'was not'} shown to {claim} (estimate: {_latest(check)})"


def _listed(clauses: Iterable[str]) -> str:
    found = list(clauses)
    if len(found) > _NAMED + 1:
        found[_NAMED:] = [f"likewise {len(found) - _NAMED:,} more"]
    return " and ".join(found) if len(found) < 3 else f"{', '.join(found[:-1])}, and {found[-1]}"
