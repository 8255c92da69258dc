"""`layerfdr check` on a broker that enforces ACLs."""

import pytest

from tests.operations.check.reports import check, create_all, found, statuses
from tests.support import wait_for
from tests.support.acls import Acl, documented_acls
from tests.support.brokers import wait_for_coordinators
from tests.support.secured import SECRET, Secured, environment, grant


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    broker = Secured(tmp_path_factory.mktemp("secured"))
    with broker.kafka:
        wait_for_coordinators(broker.kafka.bootstrap)
        yield broker
        broker.kafka.stop(patience=0)


@pytest.fixture
def rig(make_rig, secured):
    return make_rig(secured.kafka.bootstrap, partitions=2)


def login(secured, role):
    return environment(secured.properties("PLAIN", role))


def granted(rig, acls):
    """The broker takes them in order, so it has them all once it shows a topic that was made after them."""
    grant(rig, acls)
    create_all(rig)


def test_an_operator_can_tell_all_and_a_worker_all_but_the_brokers_settings(secured, rig):
    granted(rig, documented_acls(rig.topics.prefix))
    operator, worker = (check(rig, env=login(secured, role)) for role in ("operator", "worker"))
    assert {status for _, status in statuses(operator)} == {"warning"}
    assert statuses(worker) - statuses(operator) == {("transactions", "unknown")}
    assert found(worker, "ok", "rights")


def test_each_missing_right_is_named(secured, rig):
    topics, prefix = rig.topics, rig.topics.prefix
    lacking = {
        Acl("worker", "Topic", topics.decisions, "Write"),
        Acl("worker", "Topic", topics.dead_letters, "Read"),
        Acl("worker", "Topic", topics.hypotheses, "DescribeConfigs"),
        Acl("worker", "Group", prefix, "Read"),
        Acl("worker", "Transactional id", f"{prefix}-*", "Write"),
    }
    too_little = {
        Acl("worker", "Group", prefix, "Describe"),
        Acl("worker", "Transactional id", f"{prefix}-0", "Write"),
        Acl("worker", "Transactional id", f"{prefix}-1", "Describe"),
    }
    granted(rig, documented_acls(prefix) - lacking | too_little)
    report = check(rig, env=login(secured, "worker"))

    def named(status):
        return {(line.split(" | ")[1].split()[1], line.split(" | ")[3]) for line in found(report, status, "rights")}

    assert named("danger") == {("Write", topics.decisions), ("Read", prefix), ("Write", f"{prefix}-1")}
    assert named("warning") == {("DescribeConfigs", topics.hypotheses), ("Read", topics.dead_letters)}
    assert found(report, "unknown", "retention")[0].endswith(f"| {topics.hypotheses}")


def test_a_login_with_no_rights_is_told_so_and_nothing_passes_unseen(secured, rig):
    create_all(rig)
    report = check(rig, env=login(secured, "worker"))
    assert {line.split(" | ")[0] for line in found(report, "ok")} == {"login", "broker version"}
    assert {line.split(" | ")[0] for line in found(report, "danger")} == {"rights"}


def test_topics_that_the_login_may_not_create_and_a_wrong_password(secured, rig):
    grant(rig, documented_acls(rig.topics.prefix))
    env = login(secured, "worker")
    wait_for(lambda: "may not create it" in str(found(check(rig, env=env), "danger", "topics")), "the ACLs")
    result = rig.cli("check", env=env | {"LAYERFDR_KAFKA_SASL_PASSWORD": SECRET + "x"})
    assert (result.returncode, "refused the login" in result.stderr, SECRET in result.stderr) == (2, True, False)


def test_a_strangers_open_transaction_is_unknown_until_it_is_overdue(secured, rig):
    granted(rig, documented_acls(rig.topics.prefix))
    producer = rig.producer(transactional_id="stranger")
    producer.init_transactions(30)
    producer.begin_transaction()
    for status, options in (("unknown", {}), ("danger", {"timestamp": 1})):
        rig.send([(b"s", b"{}")], producer, partition=0, **options)
        (finding,) = found(check(rig, env=login(secured, "worker")), status, "hanging transactions")
        assert "find-hanging" in finding
    producer.abort_transaction(30)
