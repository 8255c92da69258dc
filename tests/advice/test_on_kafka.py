"""`plan`, `review` and the budget's warnings, from a real broker and worker: as commands, and over HTTP."""

import json
import re
from urllib.parse import urlencode

from jsonschema import Draft202012Validator

from layerfdr.engine import Engine
from layerfdr.streaming.formats.keys import SEGMENT
from tests.support.cli import run
from tests.support.experiments import apply
from tests.support.feeds import encode
from tests.support.plans import GOAL, SECONDARY, look, plan

ASKED = {"session": "s", "goal": "revenue", "rate": "5%", "lift": "3%", "users_per_day": "20000"}
TEAMS = ("wins", "dull", "new")


def experiments(numbers):
    for n in numbers:
        team, z = ("wins", 7) if n % 4 == 0 else ("dull", 0.1)
        yield plan(f"e{n}", metrics=[GOAL], groups={"team": team})
        yield look(1, f"e{n}", b={"revenue": z}, date=f"2027-{1 + n % 12:02}-01")


def test_the_commands_and_the_api_agree_with_the_engine(make_rig, bootstrap, tmp_path):
    rig, sent = make_rig(bootstrap, partitions=1), []
    cluster = "--bootstrap", rig.bootstrap, "--prefix", rig.topics.prefix

    def send(*records):
        sent.extend(records)
        rig.send([(b"s", encode(record)) for record in records])

    def real(team):
        engine = Engine()
        for record in sent:
            apply(engine, record)
        return engine.open["s"].plan("next", ["b"], [GOAL], {"team": team})["b/revenue"]

    def command(team):
        flags = (f"--{name.replace('_', '-')}={value}" for name, value in ASKED.items())
        return json.loads(run("plan", *flags, "--group", f"team={team}", "--json", *cluster).stdout)

    def api(route, expected=200, **query):
        status, body = worker.get(f"/api/{route}?{urlencode(query)}")
        assert status == expected, body
        shape = {"plan": "Size", "review": "Review"}[route] if status == 200 else "Error"
        Draft202012Validator({"$ref": f"#/components/schemas/{shape}", "components": schemas}).validate(
            json.loads(body)
        )
        return json.loads(body)

    assert command("new")["new_session"]
    assert not rig.cluster.describe(*rig.topics.all)

    worker = rig.worker().ready()
    schemas = json.loads(worker.get("/openapi.json")[1])["components"]
    lone = {"id": "lone", "p_value": 0.9, "groups": {"team": "dull", "metric": "revenue"}}
    for records in (
        experiments(range(12)),
        [*experiments(range(12, 24)), lone, plan("running", groups={"team": "dull"})],
    ):
        send(*records)
        rig.drained()
        assert [api("plan", **ASKED, group=f"team={team}")["level"] for team in TEAMS] == list(map(real, TEAMS))
    assert len(set(map(real, TEAMS))) == 3
    assert sum(each.key().startswith(SEGMENT) for each in rig.read(rig.topics.changelog)) > 1
    assert command("dull") == api("plan", **ASKED, group="team=dull")

    review, state = api("review", session="s", since="2027-Q2"), ("--state", tmp_path / "s.json")
    run("decide", "-", *state, input="\n".join(json.dumps({"session": "s"} | each) for each in sent))
    assert review["verdicts"] == {"ship": 4, "no_win": 14}
    assert review["impact"]["revenue"]["expected"]
    for source in (cluster, state):
        assert json.loads(run("review", "s", "--since", "2027-Q2", "--json", *source).stdout) == review
    assert "no session 'ss'; did you mean 's'?" in api("review", 404, session="ss")["error"]
    assert "did you mean 'power'?" in api("plan", 400, **ASKED, pwer="0.9")["error"]
    assert api("plan", **ASKED | {"session": ".."})["new_session"]

    def plans_counted():
        return dict(re.findall(r'^layerfdr_plans_total{level="(\w+)"} (\d+)', worker.get("/metrics")[1], re.M))

    before = sum(map(int, plans_counted().values()))
    abandoned = [plan(f"a{n}", "bc", [GOAL, SECONDARY], session="idle", groups={"team": "x"}) for n in range(20)]
    for _ in range(2):
        rig.send([(b"idle", encode(record)) for record in abandoned])
        rig.drained()
    assert (before, sum(map(int, plans_counted().values()))) == (25, 45)
    assert int(plans_counted()["low"]) >= 13
    summary = worker.api("/idle")
    assert (len(summary["quiet"]), summary["next_experiment"]["low"]) == (20, True)
    assert summary["warning"] == json.loads(run("status", "idle", "--limit", "1", *cluster).stdout)["warning"]
    assert [bool(each["warning"]) for each in worker.api("")["sessions"]] == [True, False]

    worker.stop()  # what waits in the input counts too, but for its retries
    before = command("dull")["level"]
    send(lone, *experiments(range(22, 27)), look(1, "running", b={"revenue": 9, "latency": -3}))
    assert before != command("dull")["level"] == real("dull")
