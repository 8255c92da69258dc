"""`layerfdr review`, and the warnings on the budget that `status` shares with it."""

import json
from datetime import date

import numpy as np
import pytest

from layerfdr import Session
from layerfdr.advice.review import review_of
from layerfdr.advice.span import Span, read_span
from layerfdr.engine import Engine, decisions_in
from layerfdr.reporting.summary import summarise
from layerfdr.simulation.launches import SESSION, Year
from tests.support.cli import run
from tests.support.plans import GOAL, SECONDARY, look, plan, retract

MARKUP = "<b>\x1b[31m"
WIN, SLOW = {"revenue": 6, "latency": -3}, {"revenue": 6, "latency": 12}


def team(name):
    return {"groups": {"team": name}}


RECORDS = [
    plan("both", variants="bc", **team("pay")),
    look(1, "both", b=WIN, c=WIN | {"revenue": 8}, date="2027-01-31T23:30:00-05:00"),
    plan("near", **team("pay")),
    look(1, "near", b=WIN | {"revenue": 2.1}, date="2027-02-01"),
    plan(MARKUP, **team(MARKUP)),
    *(look(progress, MARKUP, b=WIN, date="2027-03-01") for progress in (0.5, 0.6)),
    *(look(progress, MARKUP, b=SLOW, date="2027-04-02") for progress in (0.7, 1)),
    plan("wrong", **team("pay")),
    look(1, "wrong", b=WIN, date="2027-03-31"),
    retract("wrong"),
    plan("undated", **team("pay")),
    look(0.3, "undated", stopped=True),
]


@pytest.fixture
def ask(tmp_path):
    """Decides more records, and runs a command on the state."""

    def ask(command, *flags, records=(), status=0):
        state = "--state", tmp_path / "s.json"
        if records:
            run("decide", "-", *state, input="\n".join(json.dumps({"session": "s"} | each) for each in records))
        result = run(command, "s", *state, *flags, status=status)
        return result.stderr if status else json.loads(result.stdout) if result.stdout[0] == "{" else result.stdout

    return ask


def test_each_variant_counts_once_under_the_verdict_that_stands(ask):
    review = ask("review", "--json", records=RECORDS)
    assert review["verdicts"] == {"ship": 2, "harm": 1, "no_win": 1, "stopped": 1, "retracted": 1}
    assert review["verdicts"] == ask("status")["verdicts"]
    assert review["at_p05_verdicts"] == {"ship": 2, "harm": 1, "no_win": 1, "retracted": 1}
    assert [(each["name"], each["experiments"], each["variants"]) for each in review["groups"]] == [
        ("pay", 4, 5),
        (MARKUP, 1, 1),
    ]
    months = {each["name"]: each["variants"] for each in review["periods"]}
    assert months == {"2027-01": 2, "2027-02": 1, "2027-03": 1, "2027-04": 1, None: 1}
    (harm,) = review["harm"]
    assert (harm["experiment"], harm["after_ship"], harm["at_p05"]) == (MARKUP, True, True)
    assert "latency" in harm["why"]
    assert [review["impact"]["revenue"][field] for field in ("ships", "observed", "expected")] == [1, 8, None]
    assert "too few" in review["impact_note"]
    assert [each["name"] for each in ask("review", "--json", "--by", "metric")["groups"]] == ["revenue"]
    assert "did you mean 'team'?" in ask("review", "--by", "teem", status=2)


def test_a_span_holds_both_its_ends_and_says_what_has_no_date(ask):
    review = ask("review", "--json", "--since", "2027-02", "--until", "2027-Q1", records=RECORDS)
    assert (review["verdicts"], review["undated"], review["impact"]) == ({"no_win": 1, "retracted": 1}, 1, {})
    assert "1 verdict has no date, and is left out" in review["notes"][0]
    assert ask("review", "--json", "--until", "2027-01-31")["verdicts"] == {"ship": 2}
    assert "No variant has had a verdict in these dates" in ask("review", "--since", "2030")
    assert read_span("2028", "2028-02") == Span("2028-01-01", "2028-02-29")
    for bad in ("2027-02-30", "2027-00", "0000", "Q1", "8.2.2027"):
        assert "--since must be a date" in ask("review", "--since", bad, status=2)
    assert "is after" in ask("review", "--since", "2028", "--until", "2027", status=2)


def test_the_terminal_and_the_report_keep_markup_as_text(ask, tmp_path):
    text = ask("review", "--report", report := tmp_path / "review.html", records=RECORDS)
    page = report.read_text()
    assert "too few" in text
    assert "too few" in page
    assert "\x1b" not in text
    assert "&lt;b&gt;" in page
    assert [each for each in ("<b>", "<form", 'href="./', " src=") if each in page] == []


def test_a_lost_history_and_a_session_with_no_plans_are_named(ask, tmp_path):
    review = ask("review", "--json", records=[{"id": "h", "p_value": 0.001}])
    assert (review["budget"], review["notes"]) == (None, ["This session has had no plan, so it has no verdicts."])
    (tmp_path / "s.json.history.jsonl").unlink()
    assert "Only 0 of the session's 1 decisions could be read" in ask("review")


@pytest.mark.parametrize("seed", range(3))
def test_the_accounts_add_up_to_each_layers_wealth_and_a_healthy_year_has_no_warning(seed):
    records, engine = list(Year(experiments=60, days=20).draw(np.random.default_rng(seed)).records())[:-30], Engine()
    decisions = [each for record in records for each in decisions_in(engine.apply(record))]
    whole, early, late = (
        review_of(engine.open[SESSION], "open", decisions, span)
        for span in (Span(), Span(until="2027-06-30"), Span("2027-07-01"))
    )
    assert whole.budget.layers["ship"].held > 0
    assert (whole.budget.quiet, whole.budget.next_experiment.low) == ([], False)
    for name, layer in whole.budget.layers.items():
        assert layer.alpha + layer.earned - layer.spent - layer.held == pytest.approx(layer.wealth)
        assert early.budget.layers[name].spent + late.budget.layers[name].spent == pytest.approx(layer.spent)
    for goal, impact in whole.impact.items():
        assert sum(part.impact[goal].expected for part in (early, late) if goal in part.impact) == pytest.approx(
            impact.expected
        )
    for group in whole.budget.groups:
        copy = Session.restore(engine.open[SESSION].snapshot())
        levels = copy.plan("next", ["b"], [GOAL | {"name": group.goal}], {"team": group.name})
        assert list(levels.values()) == [group.level]


@pytest.mark.parametrize("settings", [{}, {"lambda_": 0.25, "tau": 0.5}])
def test_they_add_up_for_lone_results_and_experiment_records_too(settings):
    session, rng, decisions = Session("portfolio", layers=["team"], **settings), np.random.default_rng(0), []
    for n in range(60):
        p_values, groups = (rng.random(3) ** rng.choice([1, 12])).tolist(), {"team": str(n % 7)}
        decisions.append(session.test(n, p_values[0], groups))
        if n % 2:
            session.experiment(n, [{"id": "a"}, {"id": "b"}], groups, progress=0)
        decisions += session.experiment(n, [{"id": "a", "p_value": p_values[1]}, {"id": "b", "p_value": 0.4}], groups)
    for layer in review_of(session, "open", decisions, Span()).budget.layers.values():
        assert layer.discoveries > 2
        assert layer.alpha + layer.earned - layer.spent == pytest.approx(layer.wealth)


@pytest.mark.parametrize("dated", [{}, {"date": "2020-01-01"}])
def test_twenty_abandoned_plans_are_warned_of(ask, dated):
    plans = [plan(f"e{n}", "bc", [GOAL, SECONDARY], **team("pay"), **dated) for n in range(20)]
    first = ask("status", records=plans[:1])
    assert (first["warning"], first["next_experiment"]["low"]) == (None, False)
    status, review = ask("status", "--limit", "2", records=plans), ask("review", "--json")
    assert status["warning"] == " ".join(review["warnings"])
    assert status["quiet"] == review["budget"]["quiet"]
    assert sum(each["stake"] for each in status["quiet"]) == pytest.approx(
        0.05 - review["budget"]["layers"]["team"]["wealth"]
    )
    for words in (
        "Levels are low",
        "20 running experiments",
        "would be 0.0036, not 7.9e-05",
        "`layerfdr stop EXPERIMENT`",
    ):
        assert words in ask("status", "--format", "table")
        assert words in ask("review")


def test_a_plan_with_recent_looks_or_with_undated_ones_is_not_quiet(ask):
    old, today, little = {"date": "2020-01-01"}, date.today().isoformat(), {"revenue": 0.1}
    records = [plan(name, **old) for name in ("fresh", "undated", "stale", "refunded")]
    records += [look(0.3, "fresh", b=little, date=today), look(0.3, "undated", b=little)]
    records += [look(0.3, "stale", b=little, **old), look(0.5, "refunded", b=WIN, **old)]
    status = ask("status", records=[*records, look(0.6, "refunded", b=WIN, **old)])
    assert ([each["experiment"] for each in status["quiet"]], status["warning"]) == (["stale"], None)


def test_the_next_experiments_level_is_the_one_that_is_really_given():
    session, results = Session("portfolio", layers=["team"]), [{"id": str(n), "p_value": 0.9} for n in range(30)]
    assert summarise("s", "open", session)["next_experiment"] is None
    session.experiment("first", results, {"team": "a"})
    summary = summarise("s", "open", session)
    assert summary["next_experiment"]["level"] == session.preview(results, {"team": "b"})["0"]
    assert summary["next_experiment"]["level"] < summary["layers"]["team"]["level"]
