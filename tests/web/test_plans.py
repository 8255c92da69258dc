"""What the API says of plans."""

import json

from jsonschema import Draft202012Validator

from tests.support.feeds import encode
from tests.support.plans import GUARDRAIL, look, plan, retract

GOOD, SLOW = {"revenue": 8, "latency": -3}, {"revenue": 8, "latency": 12}


def test_verdicts_alarms_and_retractions_are_shown_and_never_counted_as_tests(rig):
    worker, team = rig.worker().ready(), {"groups": {"team": "payments"}}
    schemas = json.loads(worker.get("/openapi.json")[1])["components"]

    def ask(path, schema, *records):
        rig.send([(b"s", encode(record)) for record in records])
        rig.drained()
        answer = worker.api(path)
        shape = Draft202012Validator({"$ref": f"#/components/schemas/{schema}", "components": schemas})
        for each in answer["experiments"] if schema == "ExperimentSummary" else [answer]:
            shape.validate(each)
        return answer

    def line(*records):
        (summary,) = ask("/s/experiments?q=payments", "ExperimentSummary", *records)["experiments"]
        return [summary[field] for field in ("status", "progress", "results", "discoveries", "verdicts", "alarms")]

    shipped = plan(variants="bc", **team), look(0.5, b=GOOD), look(0.6, b=GOOD)
    assert line(*shipped) == ["running", 0.6, 2, 1, {"b": "ship", "c": None}, []]
    assert line(look(0.7, b=SLOW)) == ["running", 0.7, 2, 1, {"b": "ship", "c": None}, ["b"]]
    b = ask("/s/experiments/e", "Experiment", look(0.8, b=SLOW))["variants"]["b"]
    assert [(each["verdict"], each["progress"]) for each in b["history"]] == [("ship", 0.6), ("harm", 0.8)]
    assert (b["verdict"], [check["state"] for check in b["checks"]]) == ("harm", ["won", "harm"])
    assert line(look(0.9, stopped=True)) == ["ended", 0.9, 2, 1, {"b": "harm", "c": "stopped"}, []]
    assert line(retract()) == ["ended", 0.9, 2, 1, {"b": "retracted", "c": "retracted"}, []]
    view = ask("/s/experiments/e", "Experiment")
    assert (list(view["hypotheses"]), view["retraction"]) == (["b/revenue", "c/revenue"], retract()["reason"])

    assert worker.api("/s/experiments?verdict=retracted")["total"] == 1

    skewed = plan("f", metrics=[GUARDRAIL], split={"a": 1, "b": 1}), look(0.5, "f", users={"a": 4000, "b": 3000})
    assert ask("/s/experiments/f", "Experiment", *skewed)["skewed"]
    session = ask("/s", "Session")
    assert (session["tests"], session["verdicts"]) == (2, {"retracted": 2})
    assert session["history"]["discovered"]["ship"] == [{"group": "e: b", "seq": 2}]
    assert [each["verdict"] for each in session["history"]["latest"][:3]] == ["retracted", "retracted", "stopped"]

    # Lists put what needs action first, in pages, and are filtered.
    def launch(name, team, *looks):
        return plan(name, groups={"team": team}), *(look(progress, name, b=b) for progress, b in looks)

    dull = {"revenue": 1, "latency": 0}
    launches = [
        *launch("slow", "ads", (1, SLOW)),
        *launch("won", "search", (1, {"revenue": 9, "latency": -3})),
        *launch("open", "ads", (0.5, dull)),
        *launch("flat", "ads", (1, dull)),
        look(0.6, "open", b={"revenue": 99}) | {"dropped": ["nobody"]},  # which is refused
    ]

    def names(query, *records):
        return [
            each["experiment"] for each in ask(f"/s/experiments?{query}", "ExperimentSummary", *records)["experiments"]
        ]

    assert names("", *launches) == ["f", "slow", "won", "open", "flat", "e"]
    paged, after = [], ""
    while after is not None:
        page = worker.api(f"/s/experiments?limit=1&after={after}")
        paged, after = paged + [each["action"] for each in page["experiments"]], page["next"]
    assert paged == ["attention", "attention", "ship", "wait", "none", "none"]
    assert [names(query) for query in ("team=ads", "team=ads&verdict=harm", "verdict=skewed", "action=ship")] == [
        ["slow", "open", "flat"], ["slow"], ["f"], ["won"],
    ]  # fmt: skip
    assert (names("verdict=running&q=team+ADS"), names("team=nobody")) == (["open"], [])
    assert "verdict must be harm, alarm," in worker.get("/api/sessions/s/experiments?verdict=shipped")[1]

    # A refused look is not shown, and a close ends what was running.
    assert ask("/s", "Session")["dead_letters"] == {"invalid_field": 1}
    goal = ask("/s/experiments/open", "Experiment")["hypotheses"]["b/revenue"]
    assert (goal["latest"]["estimate"], goal["latest"]["progress"], 0 < goal["chance_of_win"] < 0.2) == (1, 0.5, True)
    assert names("status=running", {"type": "close"}) == []
    assert ask("/s/experiments/open", "Experiment")["progress"] == 0.5
