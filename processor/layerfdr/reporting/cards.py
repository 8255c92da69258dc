"""What an experiment's page shows, from a view that is up to date: a card for each variant, and a row for each metric.

All of it holds users' text, unescaped.
"""

import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from layerfdr.engine.decision import Check
from layerfdr.reporting import words
from layerfdr.reporting.experiments import View, checks_of, in_alarm, named, reason_of
from layerfdr.reporting.forest import Scale, scale_of
from layerfdr.stats.effects import interval_at
from layerfdr.stats.verdicts import PlanPolicy, Verdict

Result = Mapping[str, Any]


@dataclass
class Row:
    """One metric of one variant, or one result of an experiment that has no plan."""

    name: str
    #: Rows of the same metric share a scale.
    metric: str
    #: How it stands, in words, and as the colour "good", "bad", "caution", "found" or "plain".
    state: str = ""
    tone: str = "plain"
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    relative: bool = False
    role: str | None = None
    good: str | None = None
    #: Of a guardrail: the worst change that is acceptable, with its sign.
    limit: float | None = None
    notes: list[str] = field(default_factory=list)
    #: The hypothesis. A guardrail has none.
    result: Result | None = None
    scale: Scale = field(default_factory=lambda: Scale(0.0))


class Answer(NamedTuple):
    verdict: Verdict | None
    reason: str
    when: str


class Card(NamedTuple):
    variant: str
    answer: Answer
    #: The verdicts that it replaced, the newest first.
    replaced: list[Answer]
    alarm: bool
    rows: list[Row]


class Arm(NamedTuple):
    name: str
    planned: float
    users: float | None
    share: float | None


def of_variants(view: View, most: int) -> list[Card]:
    """As many as have `most` rows in all, and at least one."""
    by_variant: dict[str, dict[str, Result]] = defaultdict(dict)
    for result in view["hypotheses"].values():
        by_variant[result["variant"]][result["metric"]] = result
    cards: list[Card] = []
    for name, variant in view["variants"].items():
        if cards and (len(cards) + 1) * len(cards[0].rows) > most:
            break
        cards.append(_card(view, name, variant, by_variant[name]))
    _share_scales([row for card in cards for row in card.rows])
    return cards


def of_results(view: View, most: int) -> list[Row]:
    """Of an experiment that has no plan. If there are more than `most`, the discoveries come first."""
    results = list(view["hypotheses"].items())
    if len(results) > most:
        results = sorted(results, key=lambda pair: not pair[1]["discovery"])[:most]
    rows = [of_result(id, result) for id, result in results]
    _share_scales(rows)
    return rows


def of_result(id: str, result: Result) -> Row:
    """No direction is known to be good, so a discovery has a neutral colour."""
    metric = named(result, "metric") or result["groups"].get("metric") or id
    row = Row(words.label(id, result), metric, words.decision(result), result=result)
    row.tone = "caution" if result.get("contradicted") else "found" if result["discovery"] else "plain"
    _fill(row, result)
    return row


def arms(view: View) -> list[Arm]:
    split, users = view.get("split") or {}, view.get("users") or {}
    planned, seen = sum(split.values()), sum(users.get(arm, 0) for arm in split)
    return [
        Arm(arm, share / planned, users.get(arm), users[arm] / seen if seen and arm in users else None)
        for arm, share in split.items()
    ]


def retraction(session: str, experiment: str) -> str:
    """The command that withdraws the experiment. It lacks its reason, so that pasting it by a slip does nothing."""
    name = ["--", experiment] if experiment.startswith("-") else [experiment]
    return shlex.join(["layerfdr", "retract", "--session", session, *name])


def _card(view: View, name: str, variant: Mapping[str, Any], results: Mapping[str, Result]) -> Card:
    checks, running = checks_of(variant), view["status"] == "running"
    answers = [_answer(view, given) for given in reversed(variant["history"] or [variant])]
    rows = [_of_check(view, check, results.get(check.metric), running and not variant["verdict"]) for check in checks]
    rows.sort(key=lambda row: row.role != "goal")
    for metric, result in results.items():
        if result["role"] == "secondary":
            rows.append(_of_secondary(metric, result, running))
    if variant["verdict"] in ("invalid", "retracted"):
        for row in rows:
            row.state, row.tone = "Not to be trusted", "plain"
    return Card(name, answers[0], answers[1:], running and in_alarm(variant), rows)


def _answer(view: View, given: Mapping[str, Any]) -> Answer:
    reason, progress, date = reason_of(view, given), given.get("progress"), given.get("date")
    look = "" if progress is None else "at the end" if progress >= 1 else f"at {words.percent(progress)} of the plan"
    return Answer(given["verdict"], reason, ", ".join(filter(None, (look, date and f"on {date}"))))


def _of_check(view: View, check: Check, result: Result | None, open: bool) -> Row:
    row = Row(check.metric, check.metric, *_standing(check, open, view["status"] == "running"), result=result)
    row.role, row.good, row.relative, row.estimate = check.role, check.good, check.relative, check.estimate
    if check.margin:
        row.limit = check.margin if check.good == "down" else -check.margin
    if check.estimate is not None and check.std_error:
        level = result["level"] if result else view["margin_alpha"]
        tail = (level or 0.0) * PlanPolicy(view["earliest"]).final_share
        row.low, row.high = interval_at(check.estimate, check.std_error, tail)
    if result:
        row.notes = words.since_discovery(result, check.estimate)
        if result["contradicted"] and check.state != "harm":
            row.state, row.tone = "Contradicted", "caution"
    if open and check.state == "unsure" and _clears(row):
        row.notes.append("This would be enough at the end. Before then, it takes stronger evidence.")
    return row


def _clears(row: Row) -> bool:
    """Whether a goal's whole bar is on the better side, or a guardrail's within its margin."""
    line = 0.0 if row.role == "goal" else row.limit
    if line is None or row.low is None or row.high is None:
        return False
    return row.low > line if row.good == "up" else row.high < line


def _standing(check: Check, open: bool, running: bool) -> tuple[str, str]:
    if check.state == "harm":
        return "Harmed", "bad"
    if check.alarm:
        return "Alarm" if running else "Points to harm", "caution"
    if check.state == "won":
        return "Improved", "good"
    if check.state == "clear":
        return "Within its margin" if check.margin else "No alarm", "good"
    if check.estimate is None:
        return "No data yet" if open else "No data", "plain"
    claim = "to improve" if check.role == "goal" else "to be safe"
    return f"{'Not yet' if open else 'Not'} shown {claim}", "plain"


def _of_secondary(metric: str, result: Result, running: bool) -> Row:
    row = Row(metric, metric, role="secondary", good=result["good"], relative=result["relative"], result=result)
    _fill(row, result)
    if result["contradicted"]:
        row.state, row.tone = "Contradicted", "caution"
    elif result["discovery"]:
        row.state, row.tone = "Changed", "found"
    else:
        row.state = "No change shown" if row.estimate is not None else "No data"
        row.state += " yet" * running
    return row


def _fill(row: Row, result: Result) -> None:
    """With the latest estimate, where one is known."""
    latest = result.get("latest")
    if figures := latest if latest and latest["estimate"] is not None else result["effect"]:
        row.estimate, row.low, row.high = figures["estimate"], figures["low"], figures["high"]
    row.notes = words.since_discovery(result, row.estimate)


def _share_scales(rows: Sequence[Row]) -> None:
    values: dict[str, list[float | None]] = defaultdict(list)
    for row in rows:
        values[row.metric] += row.estimate, row.low, row.high, row.limit and 1.4 * row.limit  # with room for its label
    scales = {metric: scale_of(own) for metric, own in values.items()}
    for row in rows:
        row.scale = scales[row.metric]
