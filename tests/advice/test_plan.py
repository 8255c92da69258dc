"""`layerfdr plan`, on a state file."""

import json
import shlex
from statistics import NormalDist

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from layerfdr import Session
from layerfdr.advice import size_words
from layerfdr.advice.question import SINGLE, BadQuestion, read_question
from layerfdr.advice.size import size_of
from layerfdr.engine import Engine
from tests.support.cli import run
from tests.support.plans import GOAL, GUARDRAIL, SECONDARY, look, plan

ASKED = "--group team=payments --goal revenue --rate 0.05 --lift 3% --users-per-day 20000"
Z = NormalDist().inv_cdf


@pytest.fixture
def state(tmp_path):
    return tmp_path / "budget.json"


def ask(state, flags=ASKED, *more):
    return json.loads(run("plan", "--state", state, "--json", *shlex.split(flags), *more).stdout)


def decide(state, *records):
    lines = "\n".join(json.dumps({"session": "default"} | each) for each in records)
    run("decide", "-", "--state", state, input=lines)


def test_a_missing_file_is_a_new_session_and_nothing_is_created(state):
    size, level = ask(state), 0.8 * 0.05 * 2 / 22
    users = (0.05 * 0.95 + 0.0515 * 0.9485) * (Z(0.8 * level) + Z(0.2)) ** 2 / 0.0015**2
    assert (size["level"], size["users_per_arm"]) == (pytest.approx(level), pytest.approx(users, abs=1))
    assert (size["days"], size["usual"]["days"], size["new_session"]) == (56, 34, True)
    assert ask(state, ASKED, "--alpha", "0.1")["level"] == pytest.approx(2 * level)
    told = run("plan", "--state", state, *ASKED.split())
    assert "does not exist, so this is a new session" in told.stderr
    assert "Run it for 56 days" in told.stdout
    assert "1.65 times as many" in told.stdout
    assert list(state.parent.iterdir()) == []


def test_the_level_is_that_of_the_real_plan_and_the_file_is_left_alone(state, tmp_path):
    for n, (team, z) in enumerate([("payments", 7), *[("search", 0)] * 6, ("payments", 0)]):
        decide(state, plan(f"e{n}", metrics=[GOAL], groups={"team": team}), look(1, f"e{n}", b={"revenue": z}))
    (metrics := tmp_path / "metrics.csv").write_text(
        "metric,role,good,margin\nrevenue,goal,up,\nlatency,guardrail,down,2%\nreturns,secondary,,\n"
    )
    before, levels = {path: path.read_bytes() for path in tmp_path.iterdir()}, {}
    for team in ("payments", "search", "serch"):
        size = ask(state, f"--group team={team} --rate 5% --lift 3% --variants 2", "--metrics", metrics)
        real = Session.restore(json.dumps(json.loads(state.read_text())["sessions"]["default"]["snapshot"]))
        assert size["level"] == real.plan("x", ["b", "c"], [GOAL, GUARDRAIL, SECONDARY], {"team": team})["b/revenue"]
        levels[team] = size["level"]
    assert levels["search"] < levels["serch"] < levels["payments"]
    assert (size["days"], size["arms"], size["new_session"]) == (None, 3, False)
    assert "did you mean 'search'?" in size["notes"][0]
    assert "'latency' may need more users" in size["notes"][1]
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "it has 'default'" in run("plan", "--state", state, "--session", "defualt", *ASKED.split()).stderr


@pytest.mark.parametrize("baseline", ["--rate 0.05", "--mean 12 --sd 40", "--mean -3 --sd 1"])
def test_the_smallest_lift_takes_just_those_days(state, baseline):
    flags = f"--goal revenue {baseline} --users-per-day 3000 --variants 2 --power 90%"
    found = ask(state, flags, "--days", "14")
    assert (found["users_per_arm"], found["days"]) == (14_000, 14)
    assert 0 < found["usual"]["lift"] < found["lift"]
    assert ask(state, flags, "--lift", found["lift"])["users_per_arm"] == pytest.approx(14_000, abs=1)


def test_a_guardrail_shares_the_risk_of_a_miss_and_may_set_the_size(state, tmp_path):
    (metrics := tmp_path / "m.csv").write_text(
        "metric,role,good,margin,absolute\ntickets,goal,down,,\nlatency,guardrail,down,0.5,true\nerrors,guardrail,down,,\n"
    )
    flags = f"--metrics {metrics} --rate 0.05 --guardrail latency:mean=320,sd=150 --users-per-day 20000 --earliest 1"
    size = ask(state, flags, "--lift", "10%")
    assert (size["goal"], size["lift"], size["limited_by"]) == ("tickets", -0.1, "latency")
    assert size["users_per_arm"] == pytest.approx(2 * 150**2 * (Z(0.05) + Z(0.1)) ** 2 / 0.5**2, abs=1)
    short = run("plan", "--state", state, *flags.split(), "--days", "10")
    assert f"needs {size['days']} days to be shown within its margin" in short.stderr
    assert "a fall of" in short.stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--lift 3", "if you mean 3%, write the % sign"),
        ("--lift 0", "neither --lift nor --mean can be 0"),
        ("--lift 1e-12", "more than 1e+15 users"),
        ("--lift 5000%", "a rate of 0.05 cannot change by 5000%"),
        ("--rate 5", "--rate must be between 0 and 1"),
        ("--mean 3 --sd 1", "not both"),
        ("--days 3", "give either --lift"),
        ("--users-per-day 20,000", "write it with no comma"),
        ("--power nan", "--power must be"),
        ("--variants 1.5", "a whole number"),
        ("--group payments", "LAYER=GROUP"),
        ("--group team=search", "two groups"),
        ("--guardrail latency=2%", "write a guardrail as"),
        ("--guardrail latency:mean=3,sd=1", "needs a margin"),
        ("--guardrail latency:margin=2%,mean=3", "guardrail 'latency': mean and sd go together"),
        ("--secondary revenue", "is a goal"),
        ("--earliest 2", "earliest must be between 0 and 1"),
        ("--session lord", "takes no plans"),
        ("--session closed", "is closed"),
        ("--session regions", "has the layer 'region', so give the experiment's group there, as region=NAME"),
        ("--session regions --alpha 0.1", "already exists with other settings"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(state, flags, cause):
    if "--session" in flags:
        opens = [{"type": "open", "session": "lord"}, plan(session="regions", groups={"region": "eu"})]
        decide(state, *opens, plan(session="closed"), {"type": "close", "session": "closed"})
    assert cause in run("plan", "--state", state, *ASKED.split(), *flags.split(), status=2).stderr


TEXTS = ["", "0", "1", "2", "-1", "0.5", "3%", "-100%", "99.99%", "1e14", "1e-14", "1e-320", "inf", "x", "\udcff"]


@settings(max_examples=300)
@given(
    st.sampled_from([{"rate": "0.05"}, {"mean": "3", "sd": "2"}]),
    st.sampled_from([{"lift": "3%"}, {"days": "7"}]),
    st.dictionaries(st.sampled_from(SINGLE), st.sampled_from(TEXTS), max_size=3),
)
def test_any_question_gets_an_answer_or_a_cause(baseline, sought, odd):
    try:
        size = size_of(read_question({"goal": "g", "users_per_day": "1000"} | baseline | sought | odd), Engine())
    except BadQuestion:
        return
    assert size.users_per_arm >= 2
    assert f"{size.users_per_arm:,} users" in size_words.answer(size)
    assert size_words.reasons(size)
