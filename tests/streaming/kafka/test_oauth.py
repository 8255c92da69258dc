"""OAUTHBEARER, against a broker that checks each token, and ends a connection when its token does."""

import base64
import time

import pytest

from layerfdr.operations.local_kafka.broker import LocalKafka, free_port
from layerfdr.streaming.kafka.cluster import Cluster, Denied, Unavailable
from layerfdr.streaming.kafka.connection import Connection
from tests.streaming.kafka.token_server import CLIENT, SCOPE, SECRET, TokenServer
from tests.support import wait_for
from tests.support.secured import environment

pytestmark = pytest.mark.broker

SECRETS = SECRET, base64.b64encode(f"{CLIENT}:{SECRET}".encode()).decode()


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder, ports = (
        tmp_path_factory.mktemp("oauth"),
        {name: free_port() for name in ("PLAINTEXT", "CONTROLLER", "OIDC")},
    )
    module, listener = "org.apache.kafka.common.security.oauthbearer.OAuthBearer", "listener.name.oidc."
    with TokenServer(folder).running() as server, pytest.MonkeyPatch.context() as patch:
        keys = server.key_set.as_uri()
        settings = {
            "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items()),
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,OIDC:SASL_PLAINTEXT",
            "controller.quorum.voters": f"1@127.0.0.1:{ports['CONTROLLER']}",
            "sasl.enabled.mechanisms": "OAUTHBEARER",
            f"{listener}oauthbearer.sasl.jaas.config": f"{module}LoginModule required;",
            f"{listener}oauthbearer.sasl.server.callback.handler.class": f"{module}ValidatorCallbackHandler",
            "connections.max.reauth.ms": 600_000,
            "sasl.oauthbearer.jwks.endpoint.url": keys,
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.expected.issuer": "test",
            "sasl.oauthbearer.clock.skew.seconds": 0,
        }
        patch.setenv("JAVA_TOOL_OPTIONS", f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}")
        patch.setenv("no_proxy", "127.0.0.1")
        with LocalKafka(folder / "kafka", ports["PLAINTEXT"], settings) as kafka:
            yield server, kafka, ports["OIDC"]
            kafka.stop(patience=0)


@pytest.fixture
def server(both):
    both[0].reset()
    return both[0]


@pytest.fixture
def properties(both, server):
    return {
        "bootstrap.servers": f"127.0.0.1:{both[2]}",
        "security.protocol": "SASL_PLAINTEXT",
        "sasl.mechanism": "OAUTHBEARER",
        "sasl.oauthbearer.token.endpoint.url": server.url,
        "sasl.oauthbearer.client.id": CLIENT,
        "sasl.oauthbearer.client.secret": SECRET,
        "sasl.oauthbearer.scope": SCOPE,
        "sasl.oauthbearer.extensions": "logicalCluster=lkc-1, identityPoolId=pool-2",
        "https.ca.pem": server.authority,
    }


def outlive(server):
    """Waits until every token so far has expired."""
    last = max(expiry for *_, expiry in server.issued)
    wait_for(lambda: time.time() > last, "the tokens to expire")


@pytest.mark.long
def test_a_worker_outlives_its_tokens_and_a_spell_with_none(both, server, properties, make_rig):
    server.seconds = 5
    rig, env = make_rig(both[1].bootstrap, partitions=1), environment(properties)
    worker = rig.worker("a", "--log-level", "debug", env=env).ready()

    def decides(id):
        assert rig.cli("send", "-", input=f"id,p\n{id},0.5\n", env=env).returncode == 0
        rig.drained()

    decides("a")
    outlive(server)
    before = len(server.issued)
    decides("b")
    wait_for(lambda: {to_aiokafka for to_aiokafka, *_ in server.issued[before:]} == {True, False}, "both to renew")
    assert worker.connected_ports() == {both[2]}
    assert (worker.metric("layerfdr_rebalances_total"), "dropping its memory" in worker.log) == (1, False)

    server.secret = "rotated"
    worker.wait_for_log(r"WARNING .*the token server .* gave no token: .*invalid_client")
    outlive(server)
    server.secret = SECRET
    decides("c")
    assert rig.verify() == {"decisions": 3}
    assert rig.cli("audit", env=env).returncode == 0
    assert [secret for secret in (*SECRETS, *(token for _, token, _ in server.issued)) if secret in worker.log] == []


@pytest.mark.parametrize(
    ("fault", "kind", "cause"),
    [
        ({"secret": "another"}, Denied, "gave no token: HTTP 401 .*invalid_client"),
        ({"audience": "another"}, Denied, "refused the login"),
        ({"seconds": -5}, Unavailable, "check this machine's clock"),
        ({"answer": (503, b"\xff busy")}, Unavailable, "HTTP 503"),
        ({"answer": (302, b"")}, Denied, "HTTP 302"),
        ({"answer": (200, b'{"access_token": "opaque"}')}, Denied, "must be a JWT"),
        ({"answer": (200, b"<html>")}, Denied, "must be a JWT"),
    ],
)
def test_a_login_that_fails_is_named_with_no_secret(server, properties, fault, kind, cause):
    vars(server).update(fault)
    with pytest.raises(kind, match=cause) as error:
        Cluster(Connection(properties=properties))
    assert not any(secret in str(error.value) for secret in SECRETS)


def test_the_secret_goes_to_no_server_that_is_not_trusted(server, properties):
    del properties["https.ca.pem"]
    with pytest.raises(Unavailable, match="certificate verify failed"):
        Cluster(Connection(properties=properties))
    assert server.issued == []


@pytest.mark.parametrize(
    "fault", [{"secret": "rotated"}, {"answer": (400, b"\xff invalid_client")}], ids=["401", "odd"]
)
def test_a_renewal_that_fails_in_librdkafka_is_named_as_the_cause(server, properties, monkeypatch, fault):
    server.seconds = 3
    cluster = Cluster(Connection(properties=properties))
    monkeypatch.setattr("layerfdr.streaming.kafka.cluster.TIMEOUT", 1.0)
    vars(server).update(fault)
    outlive(server)
    with pytest.raises(Unavailable, match=r"the last cause: the token server .* gave no token") as error:
        cluster.describe("absent")
    assert not any(secret in str(error.value) for secret in SECRETS)
