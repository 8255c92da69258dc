"""Experiments through Kafka: from the publisher to the worker, `status` and the API."""

import json
import shutil

import pandas as pd
import pytest

from layerfdr import Refusal, Session
from layerfdr.client import Publisher
from tests.support import json_lines
from tests.support.experiments import look
from tests.support.feeds import encode

PLAN = [
    {"id": "b/revenue", "groups": {"metric": "revenue"}, "weight": 3},
    {"id": "b/returns", "groups": {"metric": "returns"}},
]
CALLS = [
    {"results": PLAN, "groups": {"team": "payments"}, "progress": 0},
    {"results": [{"id": "b/returns", "p_value": 0.01, "meta": {"day": 7}}], "progress": 0.5},
    {
        "results": pd.DataFrame({"id": ["b/revenue"], "estimate": [6.0], "std_error": [1.0], "share": [0.5]}),
        "progress": 0.7,
    },
    {"results": [{"id": "b/returns", "p_value": 0.9}]},
]


def test_a_running_experiment_survives_a_kill_and_a_lost_disk_and_is_shown_meanwhile(rig):
    session, expected = Session("portfolio", layers=["team", "metric"], name="s"), []
    for call in CALLS:
        worker = rig.worker().ready()
        with Publisher(rig.bootstrap, rig.topics.prefix) as publisher:
            publisher.experiment("s", "one-click", **call)
        expected += session.experiment("one-click", **call)
        rig.drained()
        running = [{"experiment": name, "status": "running", **state} for name, state in session.running.items()]
        (status,) = json_lines(rig.cli("status", "s").stdout)
        assert status["experiments"] == worker.api("/s")["experiments"] == running
        assert status["running"] == len(running)
        assert ("b/returns" in rig.cli("status", "s", "--format", "table").stdout) == bool(running)
        worker.kill()
        shutil.rmtree(rig.directory / "a" / "worker" / "state")  # it keeps its name, so no session has to time out
    found = json_lines(rig.cli("tail", "--no-follow").stdout)
    assert [each | {"source": None} for each in found] == [each.to_dict() | {"source": None} for each in expected]
    assert [each["discovery"] for each in found] == [True, False]
    rig.verify()


def test_the_publisher_refuses_what_no_session_could_take(rig):
    with Publisher(rig.bootstrap, rig.topics.prefix) as publisher:
        for results in ([{"id": "a", "p_value": 2}], [{"id": "a", "groups": {"team": ["x"]}}], [{"id": "a"}] * 2):
            with pytest.raises(Refusal):
                publisher.experiment("s", "e", results)
    assert rig.read(rig.topics.hypotheses) == []


def test_send_knows_which_experiments_have_started_or_ended(rig):
    def send(*records):
        return rig.cli("send", "-", "--session", "s", input=b"\n".join(map(encode, records)).decode())

    groups = {"team": "t"}
    assert send(look(0, a={}, groups=groups), look(1, "over", a=0.5, groups=groups)).returncode == 0
    for worker in (False, True):  # from the input that waits, and then from the changelog
        if worker:
            rig.worker()
            rig.drained()
        assert send(look(0.5, a=0.5), look(1, "over", a=0.5)).returncode == 0
        refused = send(look(0.5, "new", a=0.5), look(1, "over", a=0.1)).stderr
        assert ("missing_group" in refused, "conflicting_id" in refused) == (True, True)
    assert rig.verify() == {"decisions": 1}


def test_records_that_call_for_more_than_a_batch_holds_are_committed_in_turn(rig):
    groups = {f"{n:02}" * 200: "g" * 500 for n in range(16)}
    records = [look(name=n, groups=groups, results=[{"id": n} for n in range(300)]) for n in range(12)]
    rig.send([(b"s", encode(record)) for record in records], rig.producer(compression_type="lz4"))
    rig.worker()
    assert rig.verify() == {"decisions": 3600}
    checkpoints = [json.loads(m.value())["offset"] for m in rig.read(rig.topics.changelog) if m.key() == b"checkpoint"]
    assert len(checkpoints) > 3
