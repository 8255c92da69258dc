"""Missing numbers, missing routes and late edits: none may end an experiment or ship a variant in silence."""

import pytest

from tests.sources.growthbook.stand_in import Reply

WIN = {"b/met_buy": 0.25}
both_kinds = pytest.mark.parametrize("kind", [[], ["--verdicts"]], ids=["results", "verdicts"])


def wins(decisions):
    return [each["discovery"] for each in decisions if "verdict" not in each and not each.get("unplanned")]


def metrics_file(folder, *rows):
    (path := folder / "metrics.csv").write_text("\n".join(["metric,role,good,margin", *rows]))
    return "--verdicts", "--metrics", path


@both_kinds
@pytest.mark.parametrize(("day", "end", "gap"), [(10.1, None, "empty"), (13, None, "zeros"), (9.9, 10, "zeros")])
def test_a_final_snapshot_without_its_numbers_waits_for_a_refresh(server, connector, kind, day, end, gap):
    experiment = server.add("exp_1").refresh(9)
    connector.decide(*kind)
    experiment.without_data = ["met_buy"]
    experiment.refresh(day)
    if gap == "empty":
        experiment.phases[0].snapshot |= {"metrics": {}, "srm": 0}
    if end:
        experiment.stop(end)
    assert (connector.decide(*kind), "Refresh them" in connector.said) == ([], True)
    experiment.without_data, experiment.lifts = [], WIN
    experiment.refresh(day + 0.2)
    assert (wins(connector.decide(*kind)), "warning" in connector.said) == ([True], False)


@both_kinds
@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_result_that_never_had_data_is_waited_for_only_a_while(server, connector, kind, is_stopped):
    experiment = server.add("exp_1", lifts=WIN, goals=["met_buy", "met_join"], without_data=["met_join"]).refresh(10)
    assert (connector.decide(*kind), "Refresh them" in connector.said) == ([], True)
    experiment.stop(10) if is_stopped else experiment.refresh(12)
    assert (wins(connector.decide(*kind)), connector.running) == ([True, False], {})
    assert "so it ends without that evidence" in connector.said


@both_kinds
def test_a_broken_split_is_not_waited_for(server, connector, kind):
    experiment = server.add("exp_1").refresh(9)
    connector.decide(*kind)
    experiment.baseline_share = 0.5
    experiment.refresh(10)
    assert (wins(connector.decide(*kind)), connector.running) == ([False], {})


@both_kinds
@pytest.mark.parametrize("lift", [0.15, -0.15])
@pytest.mark.parametrize("lacks", ["users", "stddev"])
def test_a_result_without_its_arms_summaries_is_still_evidence(server, connector, kind, lift, lacks):
    experiment = server.add("exp_1", lifts={"b/met_buy": lift}, engine="frequentist").refresh(10)
    whole, snapshot = connector.records(*kind)[-1], experiment.phases[0].snapshot
    if lacks == "users":
        snapshot["users"] = [0, 0]
        assert connector.records(*kind)[-1] == whole
        return
    for analysis in snapshot["metrics"]["met_buy"]:
        analysis["stddev"] = 0
    (bare,), (full,) = connector.records(*kind)[-1]["results"], whole["results"]
    assert bare["estimate"] == pytest.approx(full["estimate"])
    if kind:
        assert 0.99 < bare["std_error"] / full["std_error"] < 1.15
    else:
        assert full["p_value"] / 2 < bare["p_value"] < 1e-3


def test_either_route_for_metrics_may_be_absent(server, connector, tmp_path):
    server.add("exp_1", goals=["fact__crash"]).refresh(1)
    server.add("exp_2").refresh(1)
    server.fail("/metrics", Reply(404, {"message": "Unknown API endpoint"}), times=2)
    plan, _ = connector.records("--verdicts", status=1)
    assert plan["metrics"][0]["good"] == "down"
    assert "the header metric,role,good and the row 'met_buy,goal,up' or" in connector.said
    server.older = True
    plans = connector.records(*metrics_file(tmp_path, "met_buy,goal,up", "fact__crash,goal,down"))[::2]
    assert ([plan["metrics"][0]["good"] for plan in plans], "warning" in connector.said) == (["down", "up"], False)


@pytest.mark.parametrize(
    ("before", "after", "rows", "warning"),
    [
        (None, "guardrails", [], "'Errors' became a guardrail after its plan was fixed"),
        ("secondary", "guardrails", [], "'Errors' became a guardrail after its plan was fixed"),
        ("secondary", "secondary", ["Errors,guardrail,down,2%"], "but its role in GrowthBook is secondary"),
        ("guardrails", "guardrails", ["Errors,guardrail,down,2%"], "a margin that its plan does not have"),
    ],
)
def test_a_guardrail_that_the_plan_lacks_is_warned_of_with_the_verdict(
    server, connector, tmp_path, before, after, rows, warning
):
    experiment = server.add("exp_1", lifts=WIN, **({before: ["met_error"]} if before else {})).refresh(1)
    connector.decide("--verdicts")
    assert "warning" not in connector.said
    experiment.secondary = []
    setattr(experiment, after, ["met_error"])
    experiment.refresh(10)
    *_, verdict = connector.decide(*metrics_file(tmp_path, "Purchases,goal,up", *rows))
    assert (verdict["verdict"], warning in connector.said) == ("ship", True)


def test_an_added_metric_never_takes_the_name_of_a_planned_one(server, connector):
    experiment = server.add("exp_1").refresh(1)
    connector.decide("--verdicts")
    server.metric_names |= {"met_buy": "Orders", "met_click": "Purchases"}
    experiment.secondary = ["met_click"]
    experiment.refresh(2)
    assert [each["id"] for each in connector.decide("--verdicts")] == ["Arm b/Purchases (met_click)"]


@both_kinds
@pytest.mark.parametrize(
    ("start", "flags"), [(1 / 1440, []), (0, []), (3, ["--session", "b", "--after", "growthbook"])]
)
def test_an_ended_phase_whose_start_is_moved_is_not_tested_again(server, connector, kind, start, flags):
    experiment = server.add("exp_1", 0.5, lifts=WIN).refresh(11)
    assert wins(connector.decide(*kind)) == [True]
    old, experiment.phases[0].start = experiment.key(), start
    experiment.refresh(14)
    assert connector.decide(*kind, *flags, status=1) == []
    assert f"({experiment.key()}): it is '{old}' with its start moved" in connector.said
    experiment.new_phase(14)
    del experiment.phases[0]
    experiment.refresh(24)
    assert wins(connector.decide(*kind, *flags)) == [True]


@both_kinds
def test_a_running_phase_goes_on_once_its_start_is_put_back(server, connector, kind):
    experiment = server.add("exp_1").refresh(3)
    connector.decide(*kind)
    old, experiment.phases[0].start = experiment.key(), -1  # which is before --since
    assert (connector.decide(*kind, status=1), list(connector.running)) == ([], [old])
    experiment.phases[0].start, experiment.lifts = 0, WIN
    experiment.refresh(10)
    assert wins(connector.decide(*kind)) == [True]
