"""How lists of experiments are ordered and filtered: by what their owners have to do. It reads `summary_of`'s lines."""

from collections.abc import Mapping
from typing import Any, Literal

from layerfdr.reporting.verdict_words import ANSWERS

Action = Literal["attention", "ship", "wait", "none"]
Summary = Mapping[str, Any]

#: In the order in which they are listed.
HEADINGS: dict[Action, str] = {
    "attention": "Needs attention",
    "ship": "Cleared to ship",
    "wait": "Running",
    "none": "Ended",
}
#: What a list can be filtered by, in words: each verdict, and what else an owner looks for.
OUTCOMES: dict[str, str] = {
    "harm": ANSWERS["harm"],
    "alarm": "Alarm",
    "skewed": "Split looks wrong",
    "contradicted": "Contradicted",
    **{verdict: ANSWERS[verdict] for verdict in ("invalid", "review", "ship", "safe")},
    "running": ANSWERS[None],
    "discovery": "Discovery",
    **{verdict: ANSWERS[verdict] for verdict in ("no_win", "stopped", "retracted")},
}
#: The layer that lists can be filtered by.
TEAM = "team"
_ATTENTION = {"harm", "alarm", "skewed", "invalid", "review"}


def outcomes_of(summary: Summary) -> list[str]:
    """In the order of `OUTCOMES`. A plan's discoveries are told by its verdicts."""
    verdicts = summary["verdicts"].values()
    found = {verdict or "running" for verdict in verdicts}
    others = {
        "alarm": summary["alarms"],
        "skewed": summary["skewed"],
        "contradicted": summary["contradicted"] and "retracted" not in found,
        "running": not verdicts and summary["status"] == "running",
        "discovery": not verdicts and summary["discoveries"],
    }
    return [outcome for outcome in OUTCOMES if outcome in found or others.get(outcome)]


def action_of(summary: Summary) -> Action:
    """Experiments with no plan keep the order that programs know: the running ones, and then the ended."""
    outcomes, running = set(outcomes_of(summary)), summary["status"] == "running"
    if outcomes & _ATTENTION or ("contradicted" in outcomes and (running or summary["verdicts"])):
        return "attention"
    if outcomes & {"ship", "safe"}:
        return "ship"
    return "wait" if running else "none"
