"""TLS, mutual TLS, SASL and ACLs, against a broker that enforces them."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle

import psutil
import pytest
from confluent_kafka.admin import ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion

from layerfdr.client import Subscriber
from layerfdr.streaming.kafka.cluster import Cluster, Unavailable
from layerfdr.streaming.kafka.connection import Connection
from tests.support import json_lines, layerfdr, wait_for
from tests.support.acls import Acl, documented_acls
from tests.support.brokers import wait_for_coordinators
from tests.support.configs import set_config
from tests.support.rig import Rig
from tests.support.secured import ROLES, SECRET, Secured, environment, grant

pytestmark = pytest.mark.broker

TABLE = "id,p\na,0.0001\n"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    broker = Secured(tmp_path_factory.mktemp("secured"))
    with broker.kafka, Rig(broker.kafka.bootstrap, "setup", broker.folder / "setup") as rig:
        for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
            user = UserScramCredentialUpsertion("admin", ScramCredentialInfo(mechanism, 4096), SECRET.encode())
            rig.admin.alter_user_scram_credentials([user])["admin"].result()
        wait_for_coordinators(rig.bootstrap)
        yield broker
        broker.kafka.stop(patience=0)


@pytest.mark.parametrize(
    "way",
    [
        "MTLS",
        "SCRAM-SHA-512",
        *(pytest.param(way, marks=pytest.mark.long) for way in ("TLS", "PLAIN", "SCRAM-SHA-256")),
    ],
)
def test_every_command_works_through_both_clients(secured, make_rig, way):
    rig, properties = make_rig(secured.kafka.bootstrap, partitions=1), secured.properties(way)
    env = environment(properties)
    if way == "MTLS":  # from a file, for a change
        (file := rig.directory / "client.properties").write_text("\n".join(map("=".join, properties.items())))
        env = {"LAYERFDR_BOOTSTRAP": "", "LAYERFDR_CLIENT_PROPERTIES": str(file)}
        assert "Audit passed" in rig.cli("demo", "-", input=TABLE, env=env).stdout
    worker = rig.worker("a", "--log-level", "debug", env=env)
    assert rig.cli("send", "-", input=TABLE, env=env).returncode == 0
    worker.ready()
    rig.drained()
    commands = (["tail", "--no-follow"], ["status"], ["audit", "--json"])
    with ThreadPoolExecutor() as pool:
        [decision], [summary], [report] = pool.map(lambda words: json_lines(rig.cli(*words, env=env).stdout), commands)
    assert (decision["discovery"], summary["tests"], report["decisions"], worker.api("")["total"]) == (True, 1, 1, 1)
    assert worker.connected_ports() == {secured.ports[way if way in secured.ports else "SASL"]}
    assert SECRET not in worker.log


def test_wrong_credentials_and_untrusted_certificates_are_named_with_no_secret(secured, tmp_path):
    stranger, tls = secured.identity("stranger"), secured.properties("TLS")
    cases = [
        (secured.properties("PLAIN") | {"sasl.password": SECRET + "x"}, "refused the login"),
        (secured.properties("SCRAM-SHA-256") | {"sasl.password": SECRET + "x"}, "refused the login"),
        (secured.properties("SCRAM-SHA-512", user="nobody"), "refused the login"),
        (tls | {"ssl.ca.location": str(secured.folder / "stranger-ca.pem")}, "certificate verify failed"),
        (tls | {"bootstrap.servers": f"localhost:{secured.ports['TLS']}"}, "certificate verify failed"),
        (secured.properties("MTLS") | stranger, "certificate"),
        (tls | {"bootstrap.servers": f"127.0.0.1:{secured.ports['MTLS']}"}, "certificate"),
        (secured.properties("MTLS") | {"ssl.key.password": SECRET + "x"}, "ssl.key.password"),
    ]
    commands = cycle([["worker", "--data-dir", tmp_path], ["status"], ["send", "-"], ["tail"], ["audit"]])
    with ThreadPoolExecutor(3) as pool:  # some wait out a timeout
        results = list(pool.map(lambda case, words: layerfdr(*words, env=environment(case[0])), cases, commands))
    for (_, cause), result in zip(cases, results, strict=True):
        assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
        assert SECRET not in result.stderr


def hang_up(port):
    """Ends this process's connections to a listener, as a restart of the broker would."""
    for link in psutil.Process().net_connections():
        if link.raddr and link.raddr.port == port and link.fd >= 0:
            with suppress(OSError), socket.fromfd(link.fd, link.family, link.type) as same:
                same.shutdown(socket.SHUT_RDWR)


def set_password(rig, user, password):
    change = UserScramCredentialUpsertion(user, ScramCredentialInfo(ScramMechanism.SCRAM_SHA_256, 4096), password)
    rig.admin.alter_user_scram_credentials([change])[user].result()


def complaint(ask):
    try:
        ask()
    except Unavailable as error:
        return str(error)
    return ""


def wait_for_cause(cluster, port, cause):
    """The broker takes a moment to hear of a change. Then every question names it, though librdkafka tells it once."""
    wait_for(lambda: hang_up(port) or cause in complaint(lambda: cluster.describe("absent")), cause)
    assert cause in complaint(lambda: cluster.describe("absent"))


def test_a_password_that_goes_bad_is_named_as_the_cause_until_it_is_mended(secured, make_rig, monkeypatch, caplog):
    rig, properties = make_rig(secured.kafka.bootstrap), secured.properties("SCRAM-SHA-256")
    rig.topics.create(rig.cluster, rig.topics.decisions, 1, 1)
    cluster = Cluster(Connection(properties=properties))
    subscriber = Subscriber(cluster, rig.topics.prefix)
    monkeypatch.setattr("layerfdr.streaming.kafka.cluster.TIMEOUT", 1.0)
    set_password(rig, "admin", b"another")
    try:
        wait_for_cause(cluster, secured.ports["SASL"], "refused the login")
        wait_for(lambda: subscriber.poll(0.1) or "refused the login" in caplog.text, "the subscriber's warning")
    finally:
        subscriber.close()
        set_password(rig, "admin", SECRET.encode())
    wait_for(lambda: not complaint(lambda: cluster.describe("absent")), "the login to work again")


def test_a_certificate_that_goes_bad_is_named_as_the_cause(secured, make_rig, monkeypatch):
    rig, cluster = make_rig(secured.kafka.bootstrap), Cluster(Connection(properties=secured.properties("SPARE")))
    monkeypatch.setattr("layerfdr.streaming.kafka.cluster.TIMEOUT", 1.0)
    setting, file = "listener.name.spare.ssl.keystore.location", str(secured.folder / "stranger-server.pem")
    set_config(rig.admin, "broker", "1", {setting: file})
    wait_for_cause(cluster, secured.ports["SPARE"], "certificate verify failed")


def test_the_documented_acls_are_enough_for_each_role_and_no_more(secured, make_rig):
    rig = make_rig(secured.kafka.bootstrap, partitions=2)
    for topic in rig.topics.all:
        rig.topics.create(rig.cluster, topic, 2, 1)
    env = {role: environment(secured.properties("PLAIN", role)) for role in ROLES}
    assert "not authorized" in rig.worker("denied", env=env["worker"]).refusal()
    grant(rig, documented_acls(rig.topics.prefix))

    worker = rig.worker(env=env["worker"]).ready()
    assert rig.cli("send", "-", input=TABLE, env=env["producer"]).returncode == 0
    rig.send([(b"default", b"rubbish")])
    for partition in (0, 1):  # one of them must be forwarded
        rig.send([(b"default", b'{"id": "b", "p_value": 0.5}')], partition=partition)
    assert rig.verify() == {"decisions": 2, "dead_letters": 1, "forwarded": 1}
    wait_for(lambda: worker.api("/default")["history"]["latest"], "the dashboard's history")
    assert "WARNING" not in worker.log

    assert len(json_lines(rig.cli("tail", "--no-follow", env=env["subscriber"]).stdout)) == 2
    properties = secured.properties("PLAIN", "subscriber")
    with Subscriber(prefix=rig.topics.prefix, properties=properties, group="my-service") as decisions:
        assert decisions.poll(20).id == "a"
    table = ["--database", f"sqlite:///{rig.directory}/out.db", "--table", "decisions"]
    assert "delivered 2" in rig.cli("notify", "--once", *table, env=env["notifier"]).stderr
    for command in (["audit"], ["status"], ["tail", "--dead-letters", "--no-follow"]):
        assert rig.cli(*command, env=env["auditor"]).returncode == 0
    worker.stop()
    rig.admin.delete_topics([rig.topics.decisions])[rig.topics.decisions].result()
    wait_for(lambda: not rig.cluster.describe(rig.topics.decisions), "the decisions to go")
    rig.topics.create(rig.cluster, rig.topics.decisions, 2, 1)
    repaired = rig.cli("repair", env=env["operator"])
    assert (repaired.returncode, len(rig.read(rig.topics.decisions))) == (0, 2), repaired.stderr

    for role, command in [("producer", ["tail", "--no-follow"]), ("subscriber", ["audit"]), ("auditor", ["send", "-"])]:
        result = rig.cli(*command, input="id,p\nz,0.5\n", env=env[role])
        assert (result.returncode, "not authorized" in result.stderr) == (2, True), result.stderr


@pytest.mark.long
def test_a_worker_decides_without_reading_the_dead_letters_as_it_did_in_0_1_0(secured, make_rig):
    rig = make_rig(secured.kafka.bootstrap, partitions=1)
    for topic in rig.topics.all:
        rig.topics.create(rig.cluster, topic, 1, 1)
    grant(rig, documented_acls(rig.topics.prefix) - {Acl("worker", "Topic", rig.topics.dead_letters, "Read")})
    for name in "ab":  # the second takes over from the first, with an empty disk
        rig.send([(b"s", b"rubbish"), (b"s", f'{{"id": "{name}", "p_value": 0.5}}')])
        worker = rig.worker(name, env=environment(secured.properties("PLAIN", "worker")))
        rig.drained()
        worker.stop()
    assert rig.verify() == {"decisions": 2, "dead_letters": 2}


@pytest.mark.parametrize("missing", ["Group", "Transactional id"])
def test_a_worker_that_lacks_a_right_stops_and_says_so(secured, make_rig, missing):
    rig = make_rig(secured.kafka.bootstrap, partitions=1)
    for topic in rig.topics.all:
        rig.topics.create(rig.cluster, topic, 1, 1)
    grant(rig, [acl for acl in documented_acls(rig.topics.prefix) if acl.kind != missing])
    assert "not authorized" in rig.worker(env=environment(secured.properties("PLAIN", "worker"))).refusal()
