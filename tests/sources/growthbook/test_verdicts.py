"""`--verdicts`: plans and looks from GrowthBook, and the verdicts that they lead to."""

import json

import pytest
from scipy.stats import norm

from tests.sources.growthbook.stand_in import Reply
from tests.support import json_lines
from tests.support.cli import run

WIN = {"b/met_buy": 0.25}
ROLES = {"guardrails": ["met_error", "fact__crash"], "secondary": ["met_click"]}


@pytest.fixture(autouse=True)
def _with_verdicts(connector):
    connector.arguments.append("--verdicts")


@pytest.fixture
def metrics(tmp_path):
    def write(*rows, header="metric,role,good,margin,experiment,absolute"):
        (path := tmp_path / "metrics.csv").write_text("\n".join([header, *rows]))
        return "--metrics", path

    return write


def verdicts(decisions):
    return [
        (each["experiment"].partition("@")[0], each["id"], each["verdict"]) for each in decisions if "verdict" in each
    ]


def z_of(result):
    return result["estimate"] / result["std_error"]


def test_a_plan_has_growthbooks_roles_directions_and_split_and_the_files_margins(server, connector, metrics):
    experiment = server.add("exp_1", 2, name="One click", weights={"b": 3}, **ROLES).refresh(6.25)
    opening, plan, look = connector.run("--print", *metrics("Errors,guardrail,down,2%"), "--earliest", 0.7)
    assert (opening["lambda"], opening["earn_first"], opening["layers"]) == (0.2, True, ["project", "metric"])
    head = {"session": "growthbook", "experiment": experiment.key()}
    names = {"met_buy": "Purchases", "met_error": "Errors", "fact__crash": "Crashes", "met_click": "Clicks"}
    assert plan == head | {
        "type": "plan",
        "date": "2026-01-03T00:00:00Z",
        "groups": {"project": "Shop"},
        "variants": ["Arm b"],
        "split": {"Arm a": 0.25, "Arm b": 0.75},
        "metrics": [
            {"name": "Purchases", "role": "goal", "good": "up", "relative": True},
            {"name": "Errors", "role": "guardrail", "good": "down", "margin": 0.02, "relative": True},
            {"name": "Crashes", "role": "guardrail", "good": "down", "relative": True},
            {"name": "Clicks", "role": "secondary", "good": "up", "relative": True},
        ],
        "earliest": 0.7,
        "meta": {
            "experiment": "One click",
            "link": f"{server.url}/experiment/exp_1",
            "control": "a",
            "variations": {"a": "Arm a", "b": "Arm b"},
            "metrics": names,
        },
    }
    results, users = look.pop("results"), {"Arm a": 8000, "Arm b": 24000}
    assert look == head | {
        "type": "look",
        "date": "2026-01-07T06:00:00Z",
        "progress": 0.425,
        "stopped": False,
        "users": users,
    }
    for result, (id, name) in zip(results, names.items(), strict=True):
        assert (result["variant"], result["metric"]) == ("Arm b", name)
        assert result["estimate"] == pytest.approx(experiment.test("b", id, 6).expected)
        z = norm.isf(experiment.p_of_the_difference("b", id, 6) / 2)
        assert abs(z_of(result)) == pytest.approx(z / (1.02 if id == "met_error" else 1), rel=0.025)
    assert "the guardrail Errors (margin 2%), the guardrail Crashes (no margin)" in connector.said


@pytest.mark.parametrize(
    ("flags", "settings"),
    [([], {}), ([], {"engine": "frequentist"}), (["--sequential"], {"engine": "frequentist", "sequential": True})],
)
def test_each_verdict_with_each_engine(server, connector, metrics, flags, settings):
    cases = {
        "ship": {"lifts": WIN},
        "no_win": {},
        "harm": {"lifts": WIN | {"b/fact__crash": 0.4}},
        "review": {"lifts": WIN | {"b/met_error": 0.15}},
        "invalid": {"lifts": WIN, "baseline_share": 0.9},
        "safe": {"goals": []},
        "stopped": {},
    }
    for name, case in cases.items():
        server.add(name, **ROLES, **case, **settings)
    found, flags = [], [*flags, *metrics("met_error,guardrail,down,15%")]
    for day in (2, 4, 10):
        for experiment in server.experiments:
            if experiment.id == "stopped" and day == 4:
                experiment.stop(day)
            experiment.refresh(day)
        found += connector.decide(*flags)
        assert connector.decide(*flags) == []
    assert sorted(verdicts(found)) == [(name, "Arm b", name) for name in sorted(cases)]
    assert {each["date"] for each in found if each.get("verdict") == "ship"} == {"2026-01-11T00:00:00Z"}


def test_a_goal_that_is_inverse_wins_by_falling(server, connector):
    server.add("falls", goals=["fact__crash"], lifts={"b/fact__crash": -0.2}).refresh(10)
    server.add("rises", goals=["met_error"], lifts={"b/met_error": 0.2}).refresh(10)
    assert verdicts(connector.decide()) == [("falls", "Arm b", "ship"), ("rises", "Arm b", "harm")]


def test_a_running_experiment_keeps_its_kind_and_its_plan(server, connector, metrics):
    connector.arguments.remove("--verdicts")
    server.add("exp_1", lifts=WIN).refresh(0.5)
    connector.decide()
    planned = server.add("exp_2", lifts=WIN, guardrails=["met_error"]).refresh(0.5)
    server.experiments[0].refresh(10)
    (decision,) = connector.decide("--verdicts", *metrics("Errors,guardrail,down,0.03,,true"))
    assert (decision["id"], decision["discovery"]) == ("b/met_buy", True)
    server.metric_names |= {"met_buy": "Orders", "met_error": "Purchases"}
    planned.refresh(10)
    *_, verdict = connector.decide()
    goal, guardrail = verdict["checks"]
    assert (verdict["verdict"], goal["metric"], guardrail["metric"]) == ("ship", "Purchases", "Errors")
    arms = [planned.counts(arm, "met_error", 10).mean for arm in "ab"]
    assert (guardrail["margin"], guardrail["estimate"]) == (0.03, pytest.approx(arms[1] - arms[0]))


def test_what_is_added_is_unplanned_and_what_is_removed_is_dropped(server, connector):
    experiment = server.add("exp_1", variations=["a", "b", "c"], lifts={"b/met_buy": 0.02, "c/met_buy": 0.3}).refresh(1)
    connector.decide()
    experiment.goals.append("met_click")
    experiment.refresh(2)
    assert [(each["id"], each["unplanned"]) for each in connector.decide()] == [
        ("Arm b/Clicks", True),
        ("Arm c/Clicks", True),
    ]
    experiment.variations.remove("b")
    assert verdicts(connector.decide()) == [("exp_1", "Arm b", "stopped")]
    assert "a variation has been removed" in connector.said
    server.invalid.clear()  # GrowthBook leaves out a variation's id, against its own schema
    experiment.refresh(10)
    assert verdicts(connector.decide()) == [("exp_1", "Arm c", "ship")]


def test_results_against_another_control_are_no_evidence(server, connector):
    experiment = server.add("exp_1", variations=["a", "b", "c"], lifts={"b/met_buy": -0.3}).refresh(0.5)
    connector.decide()
    experiment.variations = ["b", "a", "c"]
    experiment.refresh(12)
    assert {verdict for *_, verdict in verdicts(connector.decide())} == {"stopped"}
    assert "its control is no longer the one that its plan has" in connector.said


def test_a_variation_with_no_traffic_is_left_out_and_odd_names_fit_and_stay_apart(server, connector):
    server.metric_names |= {"met_buy": "é" * 5000 + "1", "met_click": "é" * 5000 + "2", "met_join": " \ud83d"}
    goals = ["met_buy", "met_click", "met_join"]
    experiment = server.add("exp_1", goals=goals, guardrails=["met_buy"], name="\x1b" * 5000).refresh(10)
    experiment.variations.append("c")
    experiment.weights["c"] = 0
    *results, verdict = connector.decide()
    assert [each["metric"][-12:] for each in results] == ["é… (met_buy)", " (met_click)", "?"]
    assert (len({each["layers"]["metric"]["group"] for each in results}), verdict["verdict"]) == (3, "no_win")


def test_a_plan_with_too_many_names_for_its_meta_goes_by_ids(server, connector):
    server.metric_names |= (more := {f"met_{n}": f"{n} " + "x" * 58 for n in range(70)})
    experiment = server.add("exp_1", lifts=WIN, secondary=list(more)).refresh(0.5)
    connector.decide()
    experiment.secondary.clear()
    experiment.refresh(10)
    first, *_, verdict = connector.decide()
    assert (first["id"], first["layers"]["metric"]["group"], verdict["verdict"]) == ("b/met_buy", "Purchases", "ship")


def test_rows_of_the_file_are_matched_by_any_name_and_growthbooks_roles_win(server, connector, metrics):
    for n in range(4):
        server.add(f"exp_{n}", name=f"Test {n}", **ROLES).refresh(1)
    flags = metrics(
        "met_error,guardrail,down,1%",
        "Errors,guardrail,down,2%,Test 1",
        "Errors,guardrail,down,3%,key-exp_2",
        "Errors,none,,,exp_3",
        "Purchases,guardrail,up,9%",
        "Crashs,guardrail,down,5%",
    )
    plans = connector.records(*flags)[::2]
    margins = [{each["name"]: each.get("margin") for each in plan["metrics"]} for plan in plans]
    assert [each.get("Errors", "left out") for each in margins] == [0.01, 0.02, 0.03, "left out"]
    assert plans[0]["metrics"][0] == {"name": "Purchases", "role": "goal", "good": "up", "relative": True}
    assert (
        "warning: --metrics names 'Crashs', which is no metric in GrowthBook; did you mean 'Crashes'" in connector.said
    )


def test_a_direction_is_never_guessed(server, connector, metrics):
    server.older = True
    server.add("exp_1", guardrails=["fact__crash"]).refresh(1)
    assert connector.records(status=1) == []
    assert "does not list its guardrail 'fact__crash', so it is not known which way is good" in connector.said
    plan, _ = connector.records(*metrics("fact__crash,guardrail,down,1%"))
    assert plan["metrics"][1]["good"] == "down"
    assert connector.records(*metrics("Purchases,goal,down"), status=1) == []
    assert "'Purchases' is good when it goes up in GrowthBook, but down in --metrics" in connector.said


def test_a_final_look_without_its_goal_leaves_the_experiment_open(server, connector):
    experiment = server.add("exp_1", lifts=WIN, without_data=["met_buy"]).refresh(10)
    assert connector.decide() == []
    assert "have no evidence for 'Arm b/Purchases'" in connector.said
    experiment.without_data.clear()
    experiment.refresh(45)
    assert verdicts(connector.decide()) == [("exp_1", "Arm b", "ship")]


def test_reports_errors_and_late_snapshots_do_not_decide(server, connector):
    experiment = server.add("exp_1").refresh(9)
    experiment.report(10, WIN)
    assert connector.decide() == []
    experiment.stop(10)
    assert (connector.decide(), "Refresh them" in connector.said) == ([], True)
    experiment.refresh(9.9)
    server.fail("/experiments/exp_1/results", Reply(400, {"message": "out of order"}))
    assert connector.decide(status=1) == []
    assert verdicts(connector.decide()) == [("exp_1", "Arm b", "no_win")]


def test_a_deleted_one_is_stopped_and_a_resumed_one_is_warned_of(server, connector):
    deleted, resumed = server.add("exp_1").refresh(3), server.add("exp_2").refresh(3)
    connector.decide()
    server.experiments.remove(deleted)
    resumed.stop(3)
    assert verdicts(connector.decide()) == [("exp_1", "Arm b", "stopped"), ("exp_2", "Arm b", "stopped")]
    resumed.resume()
    assert (connector.decide(), "is running in GrowthBook, but was ended here" in connector.said) == ([], True)


def test_printed_plans_are_enough_for_decide_through_a_new_phase(server, connector, tmp_path):
    def piped():
        lines = "".join(json.dumps(record) + "\n" for record in connector.run("--print"))
        return json_lines(run("decide", "-", "--state", tmp_path / "piped.json", input=lines).stdout)

    experiment = server.add("exp_1").refresh(3)
    assert piped() == connector.decide() == []
    experiment.new_phase(3)
    experiment.refresh(13)
    assert (
        verdicts(piped())
        == verdicts(connector.decide())
        == [("exp_1", "Arm b", each) for each in ("stopped", "no_win")]
    )
    assert piped() == []


def test_after_gives_plans_only_to_the_new_session(server, connector):
    connector.arguments.remove("--verdicts")
    running = server.add("exp_1").refresh(5)
    connector.decide("--method", "lond")
    connector.decide("--verdicts", status=2)
    assert "a session of lond takes no plans" in connector.said
    running.refresh(10)
    server.add("exp_2").refresh(10)
    found = connector.decide("--verdicts", "--session", "next", "--after", "growthbook")
    assert [(each["session"], each.get("verdict")) for each in found] == [
        ("growthbook", None),
        ("next", None),
        ("next", "no_win"),
    ]


def test_history_gives_each_finished_variant_a_verdict_at_one_look(server, tmp_path):
    for n in range(20):
        server.add(f"exp_{n}", -n, lifts={"b/met_buy": 0.07 * (n % 2) + 0.3 * (n == 0)}).stop(7 - n).refresh(9)
    result = run("growthbook", "--url", server.url, "--history", "--verdicts", "--report", tmp_path / "past.html")
    found = [each for each in json_lines(result.stdout) if "verdict" in each]
    claimed = [each for each in found if z_of(each["checks"][0]) > 1.96]
    ships = sum(each["verdict"] == "ship" for each in claimed)
    assert 0 < ships < len(claimed) < len(found) == 20
    assert f"{ships} of the {len(claimed)} variants that improved a goal with p < 0.05 would ship" in result.stderr
    assert "no guarantee holds" in (tmp_path / "past.html").read_text()
