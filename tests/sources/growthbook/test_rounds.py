"""From round to round, as owners change their experiments."""

import json

import pytest

from tests.support import json_lines
from tests.support.cli import run

WIN = {"b/met_buy": 0.12}


def outcomes(decisions):
    return [(each["experiment"], each["id"], each["progress"], each["discovery"]) for each in decisions]


def test_a_repeated_round_changes_nothing_even_with_a_new_snapshot_after_the_end(server, connector):
    server.add("exp_1").refresh(5)
    ended = server.add("exp_2").stop(4).refresh(5)
    assert outcomes(connector.decide()) == [(ended.key(), "b/met_buy", 0.4, False)]
    before = connector.state.read_bytes()
    ended.lifts = {"b/met_buy": 1}
    ended.refresh(6)
    assert connector.decide() == []
    assert connector.state.read_bytes() == before
    assert "1 experiment still running" in connector.said


def test_a_stop_is_not_the_final_look(server, connector):
    experiment = server.add("exp_1", engine="frequentist", lifts={"b/met_buy": 0.2}, daily_users=1000).refresh(1)
    assert connector.decide() == []
    experiment.stop(8).refresh(8)
    (decision,) = connector.decide()
    assert decision["progress"] == 0.8
    assert decision["p_value"] == pytest.approx(experiment.p_of_the_difference("b", "met_buy", 8) / (0.2 / 9), rel=0.15)


@pytest.mark.parametrize(("refreshed", "end"), [(9.86, 10), (9.5, 10), (9.9, 9.999), (10.5, 9.999)])
def test_a_scheduled_stop_makes_a_recent_snapshot_the_final_look(server, connector, refreshed, end):
    experiment = server.add("exp_1", lifts={"b/met_buy": 0.2}, daily_users=600).refresh(1)
    connector.decide()
    experiment.refresh(refreshed).stop(end)
    (decision,) = connector.decide()
    assert (decision["progress"], decision["p_value"]) == (1, pytest.approx(decision["raw_p_value"] / 0.8))


@pytest.mark.parametrize(("has_results", "words"), [(True, "from 14 hours before its end"), (False, "has no results")])
def test_one_that_ran_to_plan_waits_for_a_refresh_and_says_so(server, connector, has_results, words):
    experiment = server.add("exp_1").refresh(9.4)
    connector.decide()
    experiment.stop(10)
    if not has_results:
        experiment.phases[0].snapshot = None
    assert (connector.decide(), words in connector.said) == ([], True)
    experiment.refresh(13)
    assert outcomes(connector.decide()) == [(experiment.key(), "b/met_buy", 1, False)]
    assert "warning" not in connector.said


def test_a_stop_some_hours_short_of_the_plan_is_not_final(server, connector):
    experiment = server.add("exp_1").refresh(9.8).stop(9.9)
    assert outcomes(connector.decide()) == [(experiment.key(), "b/met_buy", pytest.approx(0.98), False)]


def test_a_metric_or_a_variation_added_half_way_is_not_tested(server, connector):
    experiment = server.add("exp_1", lifts={"c/met_buy": 1, "b/met_click": 1}).refresh(2)
    connector.decide()
    experiment.goals.append("met_click")
    experiment.refresh(5)
    (metric,) = connector.decide()
    experiment.variations.append("c")
    experiment.refresh(6)
    late = [metric, *connector.decide()]
    assert [each["id"] for each in late] == ["b/met_click", "c/met_buy", "c/met_click"]
    assert all(each["unplanned"] and not each["discovery"] for each in late)
    experiment.refresh(10)
    assert outcomes(connector.decide()) == [(experiment.key(), "b/met_buy", 1, False)]


def test_a_removed_metric_is_still_decided(server, connector):
    experiment = server.add("exp_1", goals=["met_buy", "met_click"]).refresh(2)
    connector.decide()
    experiment.goals.clear()
    experiment.refresh(10)
    assert [each["id"] for each in connector.decide()] == ["b/met_buy", "b/met_click"]


def test_a_removed_variations_results_do_not_go_to_the_next_one(server, connector):
    experiment = server.add("exp_1", variations=["a", "b", "c"], lifts={"b/met_buy": 1}).refresh(5)
    experiment.variations.remove("b")
    assert "p_value" not in connector.look()["c/met_buy"]
    assert "a variation has been removed" in connector.said
    assert set(server.invalid) <= {"'variationId' is a required property"}  # here GrowthBook breaks its own schema
    server.invalid.clear()


def test_a_renamed_project_is_a_new_group_only_for_new_experiments(server, connector):
    first = server.add("exp_1").refresh(2)
    connector.decide()
    server.projects["prj_shop"], first.name = "Store", "Renamed"
    first.refresh(10)
    server.add("exp_2", 1).refresh(11)
    found = [(each["layers"]["project"]["group"], each["meta"]["experiment"]) for each in connector.decide()]
    assert found == [("Shop", "Renamed"), ("Store", "A test")]


def test_a_new_phase_stops_the_one_before_with_its_last_look_and_starts_with_its_own(server, connector):
    experiment = server.add("exp_1", lifts=WIN).refresh(1)
    assert connector.decide() == []
    experiment.refresh(10).new_phase(10)
    assert outcomes(connector.decide()) == [(experiment.key(0), "b/met_buy", 1, True)]
    assert connector.running == {}
    experiment.refresh(11)
    connector.decide()
    assert {name: each["progress"] for name, each in connector.running.items()} == {experiment.key(1): 0.1}


def test_deleting_a_phase_shifts_the_numbers_and_stops_only_that_phase(server, connector):
    experiment = server.add("exp_1")
    experiment.new_phase(2)
    experiment.refresh(4)
    connector.decide()
    name = experiment.key()
    del experiment.phases[0]
    experiment.refresh(5)
    assert (connector.decide(), list(connector.running)) == ([], [name])
    experiment.new_phase(5)
    del experiment.phases[0]
    assert outcomes(connector.decide()) == [(name, "b/met_buy", 0.3, False)]


def test_a_deleted_experiment_is_stopped_where_it_was_and_no_one_elses_is(server, connector):
    deleted, kept = server.add("exp_1").refresh(3), server.add("exp_2").refresh(3)
    connector.decide()
    other = {"type": "experiment", "session": "growthbook", "experiment": "ann@home", "progress": 0, "results": []}
    run("decide", "-", "--state", connector.state, input=json.dumps(other))
    server.experiments.remove(deleted)
    assert outcomes(connector.decide()) == [(deleted.key(), "b/met_buy", 0.3, False)]
    assert list(connector.running) == [kept.key(), "ann@home"]


def test_one_without_its_snapshot_goes_on_until_it_is_stopped(server, connector):
    experiment = server.add("exp_1").refresh(3)
    connector.decide()
    experiment.phases[0].snapshot = None
    assert connector.decide() == []
    experiment.stop(9)
    assert outcomes(connector.decide()) == [(experiment.key(), "b/met_buy", 0.3, False)]


def test_one_that_is_resumed_in_the_same_phase_is_warned_of_until_a_new_phase_starts(server, connector):
    resumed = server.add("exp_1", name="Resumed").refresh(4).stop(4)
    server.add("exp_2").refresh(11)
    connector.decide()
    resumed.resume().refresh(6)
    assert (connector.decide(), connector.said.count("warning: ")) == ([], 1)
    assert f"'Resumed' ({resumed.key()}) is running in GrowthBook, but was ended here" in connector.said
    resumed.new_phase(6)
    resumed.refresh(7)
    connector.decide()
    assert ("warning" in connector.said, list(connector.running)) == (False, [resumed.key()])


def test_a_later_since_does_not_abandon_a_running_experiment(server, connector):
    experiment = server.add("exp_1").refresh(3)
    connector.decide()
    experiment.refresh(10)
    assert outcomes(connector.decide("--since", "2026-06-01")) == [(experiment.key(), "b/met_buy", 1, False)]


def test_a_sequential_test_that_is_switched_off_gets_no_more_evidence(server, connector):
    experiment = server.add("exp_1", engine="frequentist", sequential=True).refresh(1)
    connector.decide("--sequential")
    experiment.sequential, experiment.lifts = False, {"b/met_buy": 1}
    experiment.refresh(10)
    assert outcomes(connector.decide()) == [(experiment.key(), "b/met_buy", 1, False)]
    assert "it started as a sequential test and is no longer one" in connector.said


@pytest.mark.parametrize("always_valid", [False, True])
def test_a_running_experiment_stays_sequential_or_not_whatever_the_flag_says_later(server, connector, always_valid):
    experiment = server.add("exp_1", engine="frequentist", sequential=True, lifts={"b/met_buy": 0.3}).refresh(0.5)
    connector.decide(*["--sequential"] * always_valid)
    experiment.refresh(5)
    (decision,) = connector.decide(*["--sequential"] * (not always_valid))
    assert (decision["p_value"] == decision["raw_p_value"], "warning" in connector.said) == (always_valid, False)


def test_printed_records_are_enough_for_decide_and_repeating_them_spends_nothing(server, connector, tmp_path):
    def piped():
        lines = "".join(json.dumps(record) + "\n" for record in connector.run("--print"))
        return json_lines(run("decide", "-", "--state", tmp_path / "piped.json", input=lines).stdout)

    experiment = server.add("exp_1").refresh(3)
    server.add("exp_2", lifts=WIN).refresh(10)
    assert outcomes(piped()) == outcomes(connector.decide()) != []
    assert piped() == []
    experiment.new_phase(4)
    assert [each["experiment"] for each in piped()] == [experiment.key(0)]


def test_flags_open_the_session_and_must_suit_it_afterwards(server, connector):
    experiment = server.add("exp_1").refresh(3)
    connector.decide("--session", "web", "--method", "lond", "--alpha", 0.1, "--layers", "owner")
    for flags, cause in ("--alpha 0.2", "alpha is 0.1, not 0.2"), ("--method portfolio", "method is 'lond'"):
        connector.decide("--session", "web", *flags.split(), status=2)
        assert cause in connector.said
    experiment.refresh(10)
    (decision,) = connector.decide("--session", "web")
    assert (decision["method"], decision["alpha"], list(decision["layers"])) == ("lond", 0.1, ["hypothesis", "owner"])
    run("decide", "-", "--state", connector.state, input='{"type": "close", "session": "web"}')
    connector.decide("--session", "web", status=2)
    assert "session 'web' is closed" in connector.said


def test_history_decides_each_finished_experiment_at_one_look_and_counts_the_survivors(server, tmp_path):
    finished = [server.add(f"exp_{n}", -n, lifts={"b/met_buy": n / 100}).stop(7 - n).refresh(9) for n in range(16)]
    server.add("exp_running").refresh(9)
    result = run("growthbook", "--url", server.url, "--history", "--report", tmp_path / "past.html")
    decisions = json_lines(result.stdout)
    assert [each["experiment"] for each in decisions] == [each.key() for each in reversed(finished)]
    assert all(each["p_value"] == each["raw_p_value"] for each in decisions)
    significant, found = sum(each["p_value"] < 0.05 for each in decisions), sum(each["discovery"] for each in decisions)
    assert 0 < found < significant
    assert f"{found} of the {significant} results with p < 0.05 survive" in result.stderr
    assert "no guarantee holds" in result.stderr
    report = (tmp_path / "past.html").read_text()
    assert f">{significant}</strong> that p &lt; 0.05 alone" in report
    assert ("no guarantee holds" in report, "Guarantee:" in result.stderr + report) == (True, False)
    printed = run("growthbook", "--url", server.url, "--history", "--print", "--since", "2025-12-31").stdout
    assert [record["progress"] for record in json_lines(printed)[1:]] == [1, 1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--print --planned-days 7", "give --since DATE"),
        ("--print --since 2026-01-01", "give --planned-days"),
        ("--history --since 1/2/26", "write it as 2026-01-31"),
        ("--history --planned-days nan", "a number above 0"),
        ("--history --interval soon", "90s, 30m or 6h"),
        ("--history --state s.json", "--state does not go with --history"),
        ("--history --print --format csv", "--format applies to the decisions"),
        ("--history --metrics m.csv", "--metrics applies to plans, so it needs --verdicts"),
        ("--history --verdicts --metrics nowhere.csv", "--metrics nowhere.csv"),
        ("--history --verdicts --earliest 0.2", "--earliest does not go with --history"),
        ("--history --learn-from-history", "--learn-from-history does not go with --history"),
        ("--since 2026-01-01 --planned-days 7 --print --learn-from-history --no-learn", "without --no-learn"),
        ("--history --dry-run", "--dry-run does not go with --history"),
        ("--print --dry-run", "--dry-run does not go with --print"),
        ("--once --output out.jsonl", "--output needs --state"),
        ("--history --method lord", "a session of lord takes no experiments"),
        ("--history --alpha 5", "alpha must be"),
        ("--history --url growthbook:3100", "--url must be an http:// or https:// address"),
        ("--history --app-url javascript:alert(1)", "--app-url must be an http"),
    ],
)
def test_a_mistake_gets_its_cause_before_any_request(server, flags, cause):
    assert cause in run("growthbook", "--url", server.url, *flags.split(), status=2).stderr
    assert server.requests == []


def test_after_leaves_in_the_old_session_what_it_has_seen(server, connector):
    running = server.add("exp_1").refresh(5)
    server.add("exp_2").stop(4).refresh(5)
    connector.decide()
    running.refresh(10)
    new = server.add("exp_3", 1).refresh(11)
    flags = ("--session", "next", "--alpha", "0.1", "--after")
    connector.decide(*flags, "growthbok", status=2)
    assert "did you mean 'growthbook'?" in connector.said
    found = [(each["session"], each["experiment"], each["alpha"]) for each in connector.decide(*flags, "growthbook")]
    assert found == [("growthbook", running.key(), 0.05), ("next", new.key(), 0.1)]
    assert connector.decide(*flags, "growthbook") == []


@pytest.mark.parametrize("kind", [[], ["--verdicts"]])
def test_a_new_session_learns_only_from_finished_experiments_that_it_will_not_decide(server, connector, kind):
    for n in range(6):
        project, lift = (("prj_shop", 0.4), ("prj_search", 0))[n % 2]
        server.add(f"old_{n}", -20, project=project, lifts={"b/met_buy": lift}).stop(-15).refresh(-15)
    server.add("old_but_running", -20).refresh(1)
    server.add("new_and_finished", 0, project="").stop(1).refresh(1)
    shop, search = server.add("new_1", 1).refresh(2), server.add("new_2", 1, project="prj_search").refresh(2)
    decided = connector.decide("--learn-from-history", *kind)
    assert {each["experiment"].partition("@")[0] for each in decided} == {"new_and_finished"}
    groups = {"project": {"Shop": [3, 3], "Search": [3, 0]}, "metric": {"Purchases": [6, 3]}}
    assert connector.session.settings.to_dict()["learned"] == {"all": [6, 3], "groups": groups}
    (of_shop,), (of_search,) = (connector.running[each.key()]["hypotheses"].values() for each in (shop, search))
    assert of_shop["level"] > 2 * of_search["level"]
    server.requests.clear()
    assert connector.decide("--learn-from-history", *kind) == []
    assert not any("old" in request.path for request in server.requests)


def test_a_dry_run_keeps_nothing_and_output_gets_each_decision_once(server, connector, tmp_path):
    server.add("exp_1").refresh(10)
    expected, output = connector.decide("--dry-run", "--interval", "5m", "--prefix", "x"), tmp_path / "out.jsonl"
    assert "note: this is one round with no Kafka, so it ignores --interval, --prefix" in connector.said
    assert (len(expected), connector.state.exists()) == (1, False)
    assert connector.decide("--output", output) == connector.decide("--output", output) == []
    assert json_lines(output.read_text()) == expected


@pytest.mark.parametrize("kind", [[], ["--verdicts"]])
def test_one_with_nothing_to_test_needs_no_planned_days_and_no_refresh(server, connector, kind):
    server.add("exp_1", goals=[], guardrails=["met_error"], custom={"days": "soon"}).refresh(3)
    server.add("exp_2", goals=[]).refresh(3).stop(12)
    assert (connector.records("--planned-days-field", "days", *kind), connector.said) == ([], "")
