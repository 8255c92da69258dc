"""What GrowthBook's experiments turn into."""

import pytest
from gbstats.bayesian.tests import GaussianPrior

from layerfdr.sources.growthbook.p_values import growthbook_p_value
from tests.sources.growthbook.stand_in import KEY, SCHEMAS, Request, validators
from tests.support import real_data

ENGINES = {"bayesian": {}, "frequentist": {"engine": "frequentist"}}
ENGINES["sequential"] = {"engine": "frequentist", "sequential": True}
each_engine = pytest.mark.parametrize("engine", ENGINES.values(), ids=ENGINES)


def test_the_stand_in_validates_each_kind_of_reply_and_can_fail(server, connector):
    real_data(SCHEMAS)
    experiment = server.add("exp_1").refresh(3)
    connector.records()
    server.answer(Request("GET", "/experiments/results", {}, f"Bearer {KEY}"))
    assert (set(server.validated), server.invalid) == (set(validators()), [])
    experiment.type = "quasi"
    connector.records()
    assert "'quasi' is not one of" in server.invalid.pop()


def test_a_session_is_opened_and_a_plan_goes_before_the_first_look(server, connector):
    experiment = server.add("exp_1", 2, name="One click", engine="frequentist").refresh(6)
    opening, plan, look = connector.run("--print")
    assert (opening["session"], opening["method"], opening["layers"]) == (
        "growthbook",
        "portfolio",
        ["project", "metric"],
    )
    names = {"experiment": "One click", "variation": "Arm b", "metric": "Purchases"}
    meta = names | {"link": f"{server.url}/experiment/exp_1"}
    result = {"id": "b/met_buy", "groups": {"metric": "Purchases"}, "meta": meta}
    assert plan == {
        "type": "experiment",
        "session": "growthbook",
        "experiment": "exp_1@2026-01-03T00:00:00.000Z",
        "groups": {"project": "Shop"},
        "progress": 0,
        "always_valid": False,
        "results": [result],
    }
    test = experiment.test("b", "met_buy", 6)
    evidence = {
        "p_value": pytest.approx(experiment.p_of_the_difference("b", "met_buy", 6), rel=0.02),
        "estimate": pytest.approx(test.expected),
    }
    assert look == plan | {"progress": 0.4, "stopped": False, "results": [result | evidence]}
    assert (
        connector.look("--app-url", "https://gb.example/")["b/met_buy"]["meta"]["link"]
        == "https://gb.example/experiment/exp_1"
    )


def test_only_standard_experiments_with_a_snapshot_since_the_date_in_the_order_of_their_starts(server, connector):
    server.add("exp_late", 3).refresh(5)
    server.add("exp_early", 0).refresh(5)
    server.add("exp_before", -0.01).refresh(5)
    server.add("exp_draft", status="draft").refresh(5)
    server.add("exp_bandit", type="multi-armed-bandit").refresh(5)
    server.add("exp_holdout", type="holdout").refresh(5)
    server.add("exp_by_country", dimension="user").refresh(5)
    server.add("exp_no_goals", goals=[]).refresh(5)
    server.add("exp_no_snapshot")
    assert [record["experiment"].partition("@")[0] for record in connector.records()] == ["exp_early"] * 2 + [
        "exp_late"
    ] * 2


def test_goals_and_on_request_secondary_metrics_but_never_the_baseline_guardrails_or_slices(server, connector):
    metrics = {"secondary": ["met_click", "met_buy"], "guardrails": ["met_error"], "others": ["met_buy?dim:os=ios"]}
    server.add("exp_1", variations=["a", "b", "c"], **metrics).refresh(5)
    assert list(connector.look()) == ["b/met_buy", "c/met_buy"]
    assert list(connector.look("--secondary")) == ["b/met_buy", "b/met_click", "c/met_buy", "c/met_click"]


def test_a_group_of_metrics_stands_for_its_members(server, connector):
    server.metric_groups["mg_core"] = members = ["met_click", "met_join"]
    server.add("exp_1", goals=["mg_core"], others=members).refresh(5)
    assert [id for id, result in connector.look().items() if "p_value" in result] == ["b/met_click", "b/met_join"]
    server.older = True
    assert connector.records(status=1) == []
    assert "does not list the members of its metric group 'mg_core'" in connector.said


@pytest.mark.parametrize("engine", ["bayesian", "frequentist"])
def test_a_fall_at_small_counts_is_not_overstated(server, connector, engine):
    experiment = server.add("exp_1", lifts={"b/met_buy": -0.4}, base_rate=0.003, engine=engine).refresh(10)
    expected = experiment.p_of_the_difference("b", "met_buy", 10)
    experiment.engine = "frequentist"
    assert experiment.test("b", "met_buy", 10).p_value < expected / 10
    assert expected < connector.look()["b/met_buy"]["p_value"] < 2 * expected


@each_engine
def test_a_missing_number_is_sent_as_0_and_is_no_evidence(server, connector, engine):
    experiment = server.add("exp_1", goals=["met_buy", "met_join"], without_data=["met_join"], **engine).refresh(12)
    sent = experiment.phases[0].snapshot["metrics"]["met_join"][1]
    assert sent["pValue"] == sent["chanceToBeatControl"] == 0
    look = connector.look()
    assert look["b/met_buy"]["p_value"] > 0.01
    assert look["b/met_join"].keys() == {"id", "groups", "meta"}
    assert [decision["discovery"] for decision in connector.decide()] == [False, False]


@each_engine
@pytest.mark.parametrize("lift", [1.0, -0.8])
def test_a_real_p_value_that_underflows_to_0_is_evidence(server, connector, engine, lift):
    server.add("exp_1", lifts={"b/met_buy": lift}, **engine).refresh(10)
    assert connector.look()["b/met_buy"]["p_value"] < 1e-50
    (decision,) = connector.decide()
    assert decision["discovery"]
    assert decision["effect"]["estimate"] == pytest.approx(lift, abs=0.1)


@pytest.mark.parametrize(
    ("numbers", "p_value"),
    [
        ((0, None, -0.1, 0.2), None),
        ((0, None, 0, 0.2), None),
        ((0, None, 0.2, 0.2), None),
        ((0, None, None, None), None),
        ((None, 1, 0, 0), None),
        ((None, 1, 0.1, 0.2), 0),
        ((None, 0.75, 0, 0), 0.5),
        ((None, 1.5, 0.1, 0.2), None),
        ((float("nan"), None, 0.1, 0.2), None),
        ((None, None, 0.1, 0.2), None),
    ],
)
def test_the_edges_of_what_counts_as_evidence(numbers, p_value):
    assert growthbook_p_value(*numbers) == p_value


@pytest.mark.parametrize("lift", [-0.08, 0, 0.08])
def test_the_bayesian_chance_gives_the_frequentist_p_value_and_a_prior_on_0_only_raises_it(server, connector, lift):
    experiment, found = server.add("exp_1", lifts={"b/met_buy": lift}), []
    for experiment.engine, proper in ("frequentist", False), ("bayesian", False), ("bayesian", True):
        experiment.prior = GaussianPrior(0, 0.05**2, proper)
        experiment.refresh(10)
        found.append(connector.look()["b/met_buy"]["p_value"])
        assert connector.said == ""
    assert found[0] == pytest.approx(found[1], rel=0.01)
    assert found[1] < found[2]


def test_a_prior_that_is_not_centred_on_0_is_warned_of(server, connector):
    server.add("exp_1", prior=GaussianPrior(0.1, 0.01, True)).refresh(5)
    connector.records()
    assert "the prior of 'met_buy' is not centred on 0" in connector.said


@pytest.mark.parametrize(
    ("of_snapshot", "of_settings", "sequential", "always_valid"),
    [
        ("frequentist", "frequentist", True, True),
        ("frequentist", "frequentist", False, False),
        ("bayesian", "bayesian", True, False),
        ("bayesian", "frequentist", True, False),
    ],
)
def test_only_a_sequential_frequentist_test_is_always_valid(
    server, connector, of_snapshot, of_settings, sequential, always_valid
):
    server.add("exp_1", engine=of_snapshot, sequential=sequential).refresh(5).engine = of_settings
    assert [record["always_valid"] for record in connector.records("--sequential")] == [always_valid] * 2


@pytest.mark.parametrize(
    ("licensed", "flags", "warning"),
    [
        (True, [], "If GrowthBook has the licence for sequential testing, give --sequential"),
        (False, [], "It is read as an ordinary test"),
        (False, ["--sequential"], "Leave out --sequential if it has none"),
        (True, ["--sequential"], ""),
    ],
)
def test_a_sequential_test_needs_the_users_word_and_is_valid_even_if_that_is_wrong(
    server, connector, licensed, flags, warning
):
    experiment = server.add("exp_1", lifts={"b/met_buy": 0.15}, licensed=licensed, **ENGINES["sequential"]).refresh(8)
    look = connector.records(*flags)[-1]
    assert (look["always_valid"], warning in connector.said, bool(connector.said)) == (bool(flags), True, bool(warning))
    ratio = look["results"][0]["p_value"] / experiment.p_of_the_difference("b", "met_buy", 8)
    assert ratio > 30 if flags or licensed else 1 < ratio < 1.2


def test_a_broken_traffic_split_has_no_evidence_and_a_warning(server, connector):
    server.add("exp_1", lifts={"b/met_buy": 0.5}, baseline_share=0.9).refresh(5)
    look = connector.records()[-1]
    assert (look["progress"], look["results"][0].keys()) == (0.5, {"id", "groups", "meta"})
    assert (
        "warning: experiment 'A test' (exp_1@2026-01-01T00:00:00.000Z): its traffic split is broken" in connector.said
    )


def test_progress_runs_to_the_snapshot_or_to_the_end_if_that_is_earlier(server, connector):
    server.add("exp_1", 0).refresh(12)
    server.add("exp_2", 1).stop(4).refresh(20)
    server.add("exp_3", 2).refresh(7).stop(8)
    looks = connector.records()[1::2]
    assert [(look["progress"], look["stopped"]) for look in looks] == [(1.2, False), (0.3, True), (0.5, True)]


def test_a_custom_field_overrides_the_planned_days_and_a_bad_one_holds_no_other_back(server, connector):
    for n, days in enumerate([20, "5", "", "two weeks", 0, True]):
        server.add(f"exp_{n}", custom={"days": days}).refresh(4)
    looks = connector.records("--planned-days-field", "days", status=1)[1::2]
    assert [look["progress"] for look in looks] == [0.2, 0.8, 0.4]
    assert connector.said.count("refused: ") == 3
    assert "its custom field 'days' is 'two weeks', not a number of days" in connector.said
    del connector.arguments[-2:]
    assert len(connector.records("--planned-days-field", "days", status=1)) == 4
    assert "is empty, and --planned-days is not set" in connector.said


def test_the_owner_and_custom_fields_can_be_layers_and_an_empty_group_has_a_name(server, connector):
    server.add("exp_1", custom={"squad": ["web", "ads"]}, project="prj_hidden").refresh(1)
    server.add("exp_2", custom={"squad": " "}, project="", owner="").refresh(1)
    plans = connector.records("--layers", "project,owner,squad,team")[::2]
    assert [list(plan["groups"].values()) for plan in plans] == [
        ["prj_hidden", "u_ann", "ads, web", "(none)"],
        ["(none)"] * 4,
    ]
    assert connector.said == "warning: no experiment in GrowthBook has a custom field 'team'\n"


def test_long_and_odd_names_fit_and_stay_apart(server, connector):
    server.metric_names |= {"met_buy": "é" * 5000 + "1", "met_click": "é" * 5000 + "2"}
    server.projects["prj_shop"] = "<b>half an emoji \ud83d"
    server.add("exp_1", name="\x1b" * 5000, goals=["met_buy", "met_click"], baseline_share=0.5).refresh(10)
    first, second = connector.decide()
    assert first["layers"]["metric"]["group"] != second["layers"]["metric"]["group"]
    assert first["layers"]["project"]["group"] == "<b>half an emoji ?"
    assert "\\x1b" in connector.said
    assert "\x1b" not in connector.said


def test_an_experiment_too_large_for_a_record_goes_without_meta(server, connector):
    experiment = server.add("exp_1", name="n" * 150).refresh(5)
    experiment.goals += [f"met_{n}" for n in range(1000)]
    look = connector.look()
    assert (len(look), look["b/met_buy"].keys()) == (1001, {"id", "groups", "p_value", "estimate"})
    experiment.goals += [f"met_more_{n}" for n in range(5000)]
    assert connector.records(status=1) == []
    assert "(too_large)" in connector.said
