"""Brokers that have no topic ids, until they are upgraded."""

import json
import os

import pytest
from confluent_kafka import Uuid

from layerfdr.errors import StateError
from layerfdr.streaming.commit.deployment import Deployment
from layerfdr.streaming.worker.datadir import DataDirectory
from tests.operations.check.reports import found

UNKNOWN_TOPIC_ID = str(Uuid(0, 0))
#: No Kafka that can be run here lacks ids, so the client is made to give what it gives for one that does.
_SITE = """
from confluent_kafka import Uuid, admin

def described(self, *arguments, real=admin.TopicDescription.__init__, **named):
    real(self, *arguments, **named)
    self.topic_id = Uuid(0, 0)

admin.TopicDescription.__init__ = described
"""


def test_state_with_the_zero_id_outlives_the_brokers_upgrade(make_rig, bootstrap, tmp_path):
    rig = make_rig(bootstrap, partitions=1)
    (tmp_path / "sitecustomize.py").write_text(_SITE)
    old = {"PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))}
    rig.send(rig.feed.opens() + rig.feed.take(50))
    worker = rig.worker(env=old)
    rig.drained()
    assert UNKNOWN_TOPIC_ID.encode() in rig.read(rig.topics.changelog)[0].value()
    report = json.loads(rig.cli("check", "--json", env=old).stdout)
    worker.stop()

    worker = rig.worker().ready()
    assert (worker.metric("layerfdr_recovered_records_total"), "rebuilt" in worker.log) == (0, False)
    rig.send(rig.feed.take(50))
    rig.verify()
    (finding,) = found(report, "unknown", "topic ids")
    assert finding.endswith(" ".join(rig.topics.all))


def test_running_workers_outlive_it_too(rig):
    rig.create_input()
    topics = rig.cluster.describe(rig.topics.hypotheses)

    def started_with(id):
        return Deployment(rig.cluster, rig.topics, {name: info._replace(id=id) for name, info in topics.items()})

    started_with(UNKNOWN_TOPIC_ID).check_topics()
    with pytest.raises(StateError, match="deleted while in use"):
        started_with("another").check_topics()


def test_a_data_directory_keeps_the_first_real_id_that_it_sees(tmp_path):
    for id in (UNKNOWN_TOPIC_ID, "real", UNKNOWN_TOPIC_ID):
        DataDirectory(tmp_path).claim(changelog_topic=id, input_topic=id)
    with pytest.raises(StateError, match="belongs to another input topic"):
        DataDirectory(tmp_path).claim(changelog_topic="real", input_topic="other")
