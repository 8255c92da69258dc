import pytest

from tests.operations.check.reports import check, create_all, found, statuses
from tests.support import wait_for
from tests.support.brokers import brokers


@pytest.mark.long
def test_replicas_and_their_minimum_as_brokers_go(make_rig, tmp_path):
    with brokers(tmp_path, 3, {"transaction.state.log.replication.factor": 3}) as (first, _, third):
        sound, loose, tight, single, new = (make_rig(first.bootstrap, partitions=3) for _ in range(5))
        for rig, replicas, least in ((sound, 3, "2"), (loose, 3, "1"), (tight, 2, "2"), (single, 1, "1")):
            create_all(rig, replicas, **{"min.insync.replicas": least})
        wait_for(lambda: statuses(check(sound)) == set(), "a clean report")
        assert statuses(check(loose)) == {("min.insync.replicas", "danger")}
        assert statuses(check(tight)) == {("min.insync.replicas", "warning")}
        assert statuses(check(single)) == {("min.insync.replicas", "danger"), ("replicas", "danger")}
        assert "set --replication 3" in found(check(new), "danger", "replicas")[0]

        third.stop()
        wait_for(lambda: len(sound.cluster.brokers()) == 2, "the broker to leave")
        assert "out of sync" in found(check(sound), "warning", "replicas")[0]
        assert "too few replicas are in sync" in found(check(tight), "danger", "replicas")[0]
        report = check(single)
        assert "too few replicas are in sync" in found(report, "danger", "replicas")[1]
        assert "no leader" in found(report, "unknown", "hanging transactions")[0]
