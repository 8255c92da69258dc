import logging

from tests.support import wait_for
from tests.support.tuned import tuned_cluster


def test_connecting_asks_for_no_topics(rig, caplog):
    """A large cluster takes long to list them."""
    rig.create_input()
    caplog.set_level(logging.DEBUG, "librdkafka")
    heard = {"debug": "metadata", "log_level": 7, "logger": logging.getLogger("librdkafka")}
    cluster = tuned_cluster(rig.bootstrap, heard)
    wait_for(lambda: cluster.describe("absent") == {} and "Topic absent" in caplog.text, "the log of a later question")
    assert rig.topics.hypotheses not in caplog.text
    assert cluster.id == rig.admin.list_topics(timeout=30).cluster_id
