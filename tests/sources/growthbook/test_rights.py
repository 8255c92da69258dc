"""The Kafka rights that the manual names, on a broker that enforces them."""

import re

import pytest

from tests.support import ROOT
from tests.support.acls import Acl
from tests.support.secured import Secured, environment, grant


@pytest.mark.long
def test_the_documented_rights_are_enough_and_a_producers_are_not(server, connector, make_rig, tmp_path):
    server.add("exp_1").refresh(10)
    secured = Secured(tmp_path)
    with secured.kafka:
        rig = make_rig(secured.kafka.bootstrap, partitions=1)
        rows = re.findall(r"^\| `layerfdr([.-]\S+)` \| (.*) \|", (ROOT / "docs/growthbook.md").read_text(), re.M)
        acls = [Acl("producer", "Topic", rig.topics.prefix + name, op) for name, ops in rows for op in ops.split(", ")]
        worker, login = rig.worker().ready(), environment(secured.properties("PLAIN", "producer"))

        grant(rig, [acl for acl in acls if acl.operation == "Write"])
        denied = rig.cli(*connector.arguments, env=login)
        assert (denied.returncode, "not authorized" in denied.stderr) == (2, True)
        grant(rig, acls)
        for sent in (3, 0):
            assert f"Sent {sent} records" in rig.cli(*connector.arguments, "--once", env=login).stderr
            rig.drained()
        worker.discard()
        secured.kafka.stop(patience=0)
