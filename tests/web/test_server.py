"""The API, the metrics, the probes, and who may see them."""

import base64
import json
import re
from urllib.parse import quote

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions

from layerfdr import Session
from layerfdr.web.access import HttpOptions
from tests.support import json_lines, wait_for
from tests.support.feeds import encode, hypothesis

ODD_NAME = "a/b ?#%2F\n<é>"


def test_every_worker_shows_every_session(rig):
    workers = [rig.worker("a"), rig.worker("b")]
    tests = [hypothesis(id=f"h{n}", p_value=0.9 if n % 50 else 1e-9, groups={"team": f"t{n}"}) for n in range(1000)]
    names = [*(f"s{n}" for n in range(6)), ODD_NAME]
    rig.send([(name.encode(), encode(test | {"session": name})) for name in names for test in tests])
    rig.send([(b"s0", encode(hypothesis(session="s0", groups={}))), (None, b"rubbish")])
    session = Session(layers=["team"])
    for test in tests:
        session.test(test["id"], test["p_value"], test["groups"])
    workers[0].owning(2)
    rig.drained()

    for worker in workers:
        page = worker.api("")
        assert [entry["session"] for entry in page["sessions"]] == sorted(names)
        assert page["dead_letters"] == {"missing_group": 1, "malformed": 1}
        assert page["sessions"] == json_lines(rig.cli("status").stdout)
        shown = worker.api("/" + quote(ODD_NAME, safe=""))
        assert (shown["tests"], shown["settings"]["layers"], shown["guarantee"]["proven"]) == (1000, ["team"], True)
        assert shown["layers"]["team"] == {"alpha": 0.05, "discoveries": 20, "level": session.levels["team"]}
        history = shown["history"]
        assert [entry["group"] for entry in history["discovered"]["team"]] == [f"t{n}" for n in range(950, -1, -50)]
        assert (history["latest"][0]["id"], history["points"][-1]["seq"]) == ("h999", 1000)

    assert workers[0].get("/api/sessions/absent")[0] == 404
    assert workers[0].get("/api/sessions?limit=x")[0] == 400
    assert workers[0].get("/api/sessions?background=x")[0] == 400
    rig.send([(b"new", encode(hypothesis(session="new")))])
    wait_for(lambda: all(worker.api("?q=new&background=true")["total"] == 1 for worker in workers), "the new session")


def test_50_000_sessions_are_paged(rig):
    worker = rig.worker()
    rig.send([(b"s%05d" % n, b'{"id": "a", "p_value": 0.5}') for n in range(50_000)])
    rig.drained()
    wait_for(lambda: worker.api("")["complete"], "the index")
    page = worker.api("?after=s48997&limit=5000")
    assert (page["total"], len(page["sessions"]), page["next"]) == (50_000, 1000, "s49997")
    last = worker.api("?after=" + page["next"])
    assert ([entry["session"] for entry in last["sessions"]], last["next"]) == (["s49998", "s49999"], None)
    assert [s["session"] for s in json_lines(rig.cli("status", "--after", "s49998").stdout)] == ["s49999"]


def test_metrics_offsets_and_logs(rig):
    worker = rig.worker(env={"LAYERFDR_LOG_FORMAT": "json"}).ready()

    def series():
        return re.findall(r"^([^#\n]\S+) ", worker.get("/metrics")[1], re.M)

    before = series()
    rig.send(rig.feed.opens() + rig.feed.take(3000), rig.producer(partitioner="consistent_random"))
    counts = rig.verify()
    assert worker.metric("layerfdr_decisions_total") == counts["decisions"]
    deciding = {json.dumps(json.loads(message.value())["source"]) for message in rig.read(rig.topics.decisions)}
    assert worker.metric('layerfdr_records_total{outcome="decided"}') == len(deciding) < counts["decisions"]
    for outcome, name in (("dead_letter", "dead_letters"), ("forwarded", "forwarded")):
        assert worker.metric(f'layerfdr_records_total{{outcome="{outcome}"}}') == counts[name]
    assert worker.metric("layerfdr_lag_records") == 0
    assert worker.metric("layerfdr_recovery_seconds_count") == 4
    assert min(worker.metric("layerfdr_commit_seconds_count"), worker.metric("layerfdr_rebalances_total")) > 0
    assert series() == before, "a sender has made new series"
    assert all(name.startswith("layerfdr_") for name in before)

    def published():
        (answer,) = rig.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(rig.topics.prefix)]).values()
        return {place.partition: place.offset for place in answer.result().topic_partitions}

    wait_for(lambda: published() == rig.ends(rig.topics.hypotheses), "the group's offsets", pause=0.3)
    assert len(worker.log.splitlines()) < 15
    assert all(json.loads(line)["level"] == "info" for line in worker.log.splitlines())


@pytest.mark.long
def test_a_worker_that_hangs_in_recovery_is_not_ready_and_soon_not_healthy(rig):
    worker = rig.worker(fault=("fenced", 1, "hang"))
    worker.wait_for_log("FAULT")
    assert (worker.get("/readyz")[0], worker.get("/healthz")[0]) == (503, 200)
    wait_for(lambda: worker.get("/healthz")[0] == 503, "/healthz to fail", seconds=120, pause=0.5)
    assert "has been taking over the partition's transactions for" in worker.get("/healthz")[1]
    worker.wait_for_log("WARNING partition . has been taking over")
    assert worker.metric("layerfdr_healthy") == 0


def test_nothing_else_is_served_and_only_to_localhost_with_the_token(rig):
    worker = rig.worker(env={"LAYERFDR_HTTP_TOKEN": "open-sesame"}).ready()
    assert "dashboard at http://127.0.0.1:" in worker.log
    bearer = {"Authorization": "Bearer open-sesame"}
    basic = {"Authorization": "Basic " + base64.b64encode(b"anyone:open-sesame").decode()}
    for path in ("/", "/api/sessions"):
        assert [worker.get(path, **headers)[0] for headers in (bearer, basic, {})] == [200, 200, 401]
        assert worker.get(path, Authorization="Bearer open")[0] == 401
        assert worker.get(path, Host="elsewhere.example", **bearer)[0] == 403
        assert worker.get(path, "POST", **bearer)[0] == 405
    assert {worker.get(path)[0] for path in ("/healthz", "/readyz", "/metrics")} == {200}
    assert {worker.get(path, **bearer)[0] for path in ("/table/", "/table/state/", "/router/", "/graph/")} == {404}
    assert len(worker.listening()) == 1
    assert "open-sesame" not in worker.log


@pytest.mark.parametrize(("options", "status"), [({}, 403), ({"token": "t"}, 401), ({"public": True}, None)])
def test_beyond_loopback_session_data_needs_a_token_or_an_opt_out(options, status):
    http, headers = HttpOptions("0.0.0.0", **options), {"Host": "layerfdr-0.layerfdr:8080"}
    for path in ("/", "/api/sessions", "/api/sessions/s"):
        assert (http.denial(path, headers) or [None])[0] == status
    assert not any(http.denial(path, headers) for path in ("/healthz", "/readyz", "/metrics"))
