from typing import get_args

import pytest

from layerfdr.reporting.verdict_words import LABELS, counted, why
from layerfdr.stats.verdicts import Verdict
from tests.support.plans import GOAL, GUARDRAIL, look, outcomes, plan, retract

WIN, SLOW = {"revenue": 6, "latency": -2}, {"revenue": 6, "latency": 12}
CASES = [
    ("ship", [plan(), look(b=WIN)], "The goal revenue improved by 6, and no guardrail is in the way."),
    ("ship", [plan(metrics=[GOAL | {"good": "down"}]), look(b={"revenue": -1234.5})], "revenue improved by 1,234."),
    ("safe", [plan(metrics=[GUARDRAIL]), look(b={"latency": 0})], "The guardrail latency is within its margin of 3."),
    ("harm", [plan(), look(b=SLOW)], "the guardrail latency got worse by 12, beyond its margin of 3."),
    ("harm", [plan(), look(b=WIN | {"revenue": -6})], "Roll it back, since the goal revenue got worse by 6."),
    ("harm", [plan(), look(0.4, b=WIN), look(0.6, b=WIN), look(b=SLOW)], "; this replaces the verdict “Ship”."),
    ("review", [plan(), look(b=WIN | {"latency": 2.5})], "6, but the guardrail latency was not shown to be within"),
    ("review", [plan(), look(b={"revenue": 6})], "but the guardrail latency had no data."),
    ("no_win", [plan(), look(b=WIN | {"revenue": -0.5})], "not shown to improve (estimate: worse by 0.5)."),
    ("invalid", [plan(split={"a": 1, "b": 1}), look(b=WIN, users={"a": 39893, "b": 36067})], "traffic split"),
    ("stopped", [plan(), look(0.3, stopped=True)], "It ended at 30% of its plan, before there was an answer."),
    ("retracted", [plan(), look(b=WIN), retract(reason="a bad join")], "“a bad join”; this replaces the verdict"),
]


@pytest.mark.parametrize(("verdict", "records", "words"), CASES)
def test_a_verdict_says_why(verdict, records, words):
    last = outcomes(records)[0][-1]
    assert last.verdict == verdict
    assert words in why(last)


def test_relative_estimates_and_margins_are_percentages():
    metrics = [GOAL | {"relative": True}, GUARDRAIL | {"relative": True, "margin": 0.025}]
    last = look(b=WIN)
    for result, estimate in zip(last["results"], (0.0612, 0.024), strict=True):
        result |= {"estimate": estimate, "std_error": 0.01}
    assert why(outcomes([plan(metrics=metrics), last])[0][-1]) == (
        "The goal revenue improved by 6.12%, but the guardrail latency was not shown to be within its margin of 2.5% "
        "(estimate: worse by 2.4%)."
    )


def test_every_verdict_has_words():
    assert {case[0] for case in CASES} == LABELS.keys() == set(get_args(Verdict))
    assert counted({"no_win": 1200, "ship": 3, "harm": 0}) == "3 ship, 1,200 no win"
