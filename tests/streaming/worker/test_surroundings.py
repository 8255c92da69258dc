"""A worker among other programs' settings, limits and transactions."""

import resource
import time
from types import SimpleNamespace

import pytest

from layerfdr.operations.local_kafka.broker import LocalKafka
from layerfdr.streaming.worker.watchdog import Watchdog
from tests.support import wait_for


def test_only_its_own_variables_count_and_a_data_directory_may_have_any_name(rig):
    others = {
        "APP_VERSION": "1.4.2",
        "WEB_PORT": "tcp://10.0.0.7:80",
        "APP_ID_FORMAT": "other-{id}",
        "APP_STORE": "memory://",
        "FAUST_LOOP": "gevent",
        "F_WEB_PORT": "none",
        "DJANGO_SETTINGS_MODULE": "absent.settings",
    }
    rig.send(rig.feed.take(100))
    rig.worker("{a} b}", env=others).ready()
    rig.verify()
    assert [path.name for path in rig.directory.iterdir() if path.is_dir()] == ["{a} b}"]
    assert list((rig.directory / "{a} b}").rglob("CURRENT"))


def test_a_deleted_input_topic_does_not_come_back(rig):
    worker, topic = rig.worker().ready(), rig.topics.hypotheses
    rig.admin.delete_topics([topic])[topic].result()
    assert "was deleted while in use" in worker.refusal()
    assert not rig.cluster.expect(topic, seconds=1)


def test_too_few_file_descriptors_are_named_as_the_cause(rig):
    def limited(soft, hard):
        worker = rig.worker()
        resource.prlimit(worker.process.pid, resource.RLIMIT_NOFILE, (soft, hard))
        return worker

    reason = limited(100, 100).refusal()
    assert "4 partitions need 120 file descriptors, and the limit is 100" in reason
    assert "delete" not in reason
    limited(100, 1000).ready()


def test_an_idle_transaction_on_the_input_is_shown_and_logged(rig):
    worker, idle = rig.worker().ready(), rig.producer(transactional_id=f"idle-{rig.topics.prefix}")
    idle.init_transactions(30)
    idle.begin_transaction()
    rig.send([(b"s", b"rubbish")], idle, partition=1)
    rig.send([(b"s", b"rubbish")] * 6, partition=1)
    wait_for(lambda: worker.metric("layerfdr_blocked_records") == 7, "the gauge")
    assert worker.metric("layerfdr_lag_records") == 0
    worker.wait_for_log(r"partition 1 is blocked: 7 offsets .* Producer id \d+ holds it.* --start-offset 0`")
    idle.commit_transaction(30)
    wait_for(lambda: worker.metric("layerfdr_blocked_records") == 0, "the gauge to fall")
    assert rig.verify() == {"dead_letters": 7}


@pytest.mark.parametrize(("waited", "stuck"), [(130, False), (170, True)])
def test_waiting_out_a_dead_members_session_is_not_being_stuck(monkeypatch, waited, stuck):
    watchdog = Watchdog(SimpleNamespace(topics=None), lambda: None, print, session_timeout=120)
    later = time.monotonic() + waited
    monkeypatch.setattr("layerfdr.streaming.worker.watchdog.time", SimpleNamespace(monotonic=lambda: later))
    assert bool(watchdog.why_stuck()) == stuck


@pytest.mark.long
def test_a_fence_that_waits_says_why(make_rig, tmp_path):
    with LocalKafka(tmp_path / "kafka", settings={"transaction.state.log.replication.factor": 3}) as kafka:
        worker = make_rig(kafka.bootstrap, partitions=1).worker()
        worker.wait_for_log("no fence after .* transaction.state.log.replication.factor")
        worker.stop()
        kafka.stop(patience=0)
