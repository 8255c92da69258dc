"""A decision as a message for people: a title, a few sentences, and a link."""

import re
from urllib.parse import urlencode

from layerfdr.engine.decision import Check, Decision, experiment_title, explain, full_id
from layerfdr.reporting.verdict_words import LABELS, amount, why

#: Within what the common services take, with room for the link.
_MAX_TITLE, _MAX_WORDS = 140, 600
_MAX_GOALS = 3
#: Apprise escapes markup, but not what would call people (`@everyone`, `<users/all>`) or hide a link's address.
_ACTIVE = re.compile(r"(?<=@)(?=\S)|(?<=<)(?=users/|at>|https?:)|(?<=\])(?=\()", re.I)
_ZERO_WIDTH_SPACE = "\u200b"


def message(decision: Decision, dashboard: str | None) -> tuple[str, str]:
    """The title and the body, as plain text."""
    if decision.verdict:
        was = f" (was {LABELS[decision.replaces]})" if decision.replaces else ""
        title = f"{LABELS[decision.verdict]}{was}: {experiment_title(decision)}, variant {decision.id}"
        lines = [why(decision), *_goals(decision)]
    else:
        title = f"Discovery: {full_id(decision)}"
        lines = [f"It {explain(decision)}.", *_effect(decision)]
    groups = "".join(f", {layer} {group}" for layer, group in (decision.groups or {}).items())
    lines = [_as_text(line, _MAX_WORDS // (2 if n else 1)) for n, line in enumerate(lines)]
    lines.append(_as_text(f"Session {decision.session}{groups}.", _MAX_TITLE))
    if dashboard:
        page = {"session": decision.session} | ({"experiment": decision.experiment} if decision.experiment else {})
        lines.append(f"{dashboard.rstrip('/')}/#{urlencode(page)}")
    return _as_text(title, _MAX_TITLE), "\n".join(lines)


def _goals(decision: Decision) -> list[str]:
    """None for a verdict that says that the figures are wrong."""
    goals = [check for check in decision.checks or () if check.role == "goal" and check.estimate is not None]
    if not goals or decision.verdict in ("invalid", "retracted"):
        return []
    goals.sort(key=lambda goal: goal.state != "won")
    more = f"; and {len(goals) - _MAX_GOALS} more" if len(goals) > _MAX_GOALS else ""
    return [f"Estimated effect on {'; on '.join(map(_goal, goals[:_MAX_GOALS]))}{more}."]


def _goal(goal: Check) -> str:
    error = f" (standard error {amount(goal.std_error, goal.relative)})" if goal.std_error else ""
    return f"{goal.metric}: {_signed(goal.estimate or 0, goal.relative)}{error}"


def _effect(decision: Decision) -> list[str]:
    if not (effect := decision.effect):
        return []
    ends = [_signed(end, decision.relative) for end in (effect.low, effect.high) if end is not None]
    interval = f" (from {ends[0]} to {ends[1]})" if len(ends) == 2 else ""
    return [f"Estimated effect: {_signed(effect.estimate, decision.relative)}{interval}."]


def _signed(number: float, relative: bool) -> str:
    return ("-" if number < 0 else "+") + amount(number, relative)


def _as_text(words: str, most: int) -> str:
    """On one line, and with nothing in it that a service would act on."""
    words = _ACTIVE.sub(_ZERO_WIDTH_SPACE, "".join(each if each.isprintable() else " " for each in words))
    return words if len(words) <= most else words[: most - 1] + "…"
