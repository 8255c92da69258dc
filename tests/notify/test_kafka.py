"""`notify` on a real broker, behind a real worker. The tests share both, and keep apart by their sessions."""

import re
import sqlite3
import urllib.error
import urllib.request
import uuid
from contextlib import closing

import pytest

from layerfdr.notify import delivery
from layerfdr.notify.destinations.table import DecisionTable
from layerfdr.notify.feeds import kafka
from tests.support import wait_for
from tests.support.cli import run
from tests.support.notifying import experiment, keyed, process
from tests.support.receivers import TOKEN, Receiver
from tests.support.rig import Rig


@pytest.fixture(scope="module")
def rig(bootstrap, tmp_path_factory):
    with Rig(bootstrap, f"t{uuid.uuid4().hex[:8]}", tmp_path_factory.mktemp("notify") / "rig") as rig:
        rig.worker().ready()
        yield rig


def decide(rig, session, *names):
    rig.send(keyed(record for name in names for record in experiment(name, session=session)))
    rig.drained()


def command(rig, session, *arguments):
    return (
        "notify",
        "--bootstrap",
        rig.bootstrap,
        "--prefix",
        rig.topics.prefix,
        f"--only=session={session}",
        *arguments,
    )


def names(receiver):
    return "".join(each["experiment"] for each in receiver.verified())


def get(running, path):
    address = running.wait_for_log(r"metrics at (\S+)")[1]
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address + path, timeout=30) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, ""


def metric(running, name, destination):
    pattern = rf'^layerfdr_notify_{name}{{destination="{destination}"}} (\S+)$'
    return float(re.search(pattern, get(running, "/metrics")[1], re.M)[1])


def test_a_first_start_passes_over_the_past_until_it_is_asked_for(rig, receiver):
    once = command(rig, "first", "--once", "--webhook", receiver.url)
    decide(rig, "first", "a")
    assert "passes over the decisions so far" in run(*once).stderr
    decide(rig, "first", "b")
    assert "passes over" not in run(*once).stderr
    assert names(receiver) == "b"
    for _ in range(2):
        run(*once, "--from-start")
        assert names(receiver) == "bab"


def test_a_refusal_keeps_the_place_for_a_new_url(rig, receiver):
    decide(rig, "gone", "a", "b", "c")
    receiver.replies = [200, 410]
    assert (
        "410 Gone" in run(*command(rig, "gone", "--once", "--from-start", "--webhook", receiver.url), status=2).stderr
    )
    assert "last used for another URL" in run(*command(rig, "gone", "--once", "--webhook", receiver.url + "2")).stderr
    assert names(receiver) == "abc"


def test_an_end_between_writing_rows_and_committing_leaves_no_row_twice(rig, tmp_path, monkeypatch):
    decide(rig, "rows", "a", "b")
    once = command(rig, "rows", "--once", "--database", f"sqlite:///{tmp_path}/out.db", "--table", "decisions")
    deliver = DecisionTable.deliver

    def then_fail(table, decisions):
        deliver(table, decisions)
        raise OSError("the end")

    with monkeypatch.context() as patch:
        patch.setattr(DecisionTable, "deliver", then_fail)
        assert "the end" in run(*once, status=2).stderr
    assert "delivered 4" in run(*once).stderr
    with closing(sqlite3.connect(tmp_path / "out.db")) as database:
        assert database.execute("select seq from decisions order by seq").fetchall() == [(1,), (2,), (3,), (4,)]


def test_an_outage_shows_in_the_metrics_and_a_kill_after_delivering_loses_nothing(rig, receiver, tmp_path, monkeypatch):
    flags = command(rig, "outage", "--webhook", receiver.url)
    with Receiver() as chat, process(tmp_path, *flags, "--chat", chat.chat_url, "--http-port", 0) as running:
        wait_for(lambda: get(running, "/readyz")[0] == 200, "readiness")
        with monkeypatch.context() as patch:
            patch.setattr(kafka, "_SESSION_SECONDS", -2)
            rival = run(*command(rig, "outage", "--once", "--webhook", chat.url), status=2)
        assert "a notify with another URL is using" in rival.stderr
        with receiver.down():
            decide(rig, "outage", "a", "b", "c")
            wait_for(lambda: metric(running, "delivered_total", "chat") == 3, "the chat, which is up", pause=0.3)
            wait_for(lambda: metric(running, "lag_records", "webhook") >= 5, "the lag", pause=0.3)
            wait_for(lambda: metric(running, "lag_records", "chat") == 0, "the chat's lag", pause=0.3)
            assert (metric(running, "down", "webhook"), metric(running, "down", "chat")) == (1, 0)
            assert metric(running, "failures_total", "webhook") >= 1
            assert [get(running, path)[0] for path in ("/healthz", "/readyz", "/")] == [200, 503, 404]
            receiver.replies = [200, running.kill]
        wait_for(lambda: len(receiver.taken) == 2, "the kill", seconds=120)
        assert "Connection refused" in running.log
        assert TOKEN not in running.log
        assert "/#session=outage&experiment=a" in chat.messages()[0]["message"]
    with process(tmp_path, *flags) as running:
        wait_for(lambda: len(receiver.taken) == 4, "the rest")
        running.stop()
    assert names(receiver) == "abbc"
    assert len({request.headers["webhook-id"] for request in receiver.taken}) == 3


def test_dev_takes_the_same_flags_and_links_to_its_own_dashboard(bootstrap, make_rig, receiver, tmp_path):
    own = make_rig(bootstrap, partitions=1)
    own.send(keyed(experiment("waiting")))
    with process(tmp_path, "dev", "--data-dir", tmp_path, "--chat", receiver.chat_url, env=own.environment) as running:
        (sent,) = wait_for(receiver.messages, "the message")
        assert sent["message"].endswith(f"\n{running.url}/#session=s&experiment=waiting")
        receiver.replies = [410]
        own.send(keyed(experiment("next")))
        assert running.process.wait(60) == 2
        assert "410 Gone" in running.log


@pytest.mark.long
def test_once_gives_up_when_kafka_goes_away(own_kafka, make_rig, receiver, monkeypatch):
    own = make_rig(own_kafka.bootstrap, partitions=1)
    worker = own.worker().ready()
    decide(own, "s", "a")
    worker.stop()
    monkeypatch.setattr(delivery, "ONCE_SILENCE", 15)
    receiver.replies = [lambda: own_kafka.stop(patience=0)]
    log = run(*command(own, "s", "--once", "--from-start", "--webhook", receiver.url), status=2).stderr
    assert "cannot reach Kafka" in log
    assert "has made no progress" in log
    assert names(receiver) == "a"
