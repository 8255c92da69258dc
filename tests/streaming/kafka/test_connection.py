"""One set of settings serves both Kafka clients, or is refused."""

import pytest

from layerfdr import LayerFDRError
from layerfdr.streaming.kafka.connection import Connection

LOGIN = {"security.protocol": "sasl_plaintext", "sasl.mechanisms": "plain", "sasl.username": "u"}
OAUTH = "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=OAUTHBEARER\nsasl.oauthbearer.client.secret=hunter2\n"
OIDC = OAUTH + "sasl.oauthbearer.client.id=me\nsasl.oauthbearer.token.endpoint.url=https://127.0.0.1/token\n"


def test_the_environment_overrides_the_file_and_both_clients_get_it(tmp_path, monkeypatch):
    file = tmp_path / "client.properties"
    lines = ["# a comment", "bootstrap.servers = one, two:9093", "sasl.password=old", *map("=".join, LOGIN.items())]
    file.write_text("\r\n".join(lines), encoding="utf-8-sig")
    monkeypatch.setenv("LAYERFDR_KAFKA_SASL_PASSWORD", "hunter2")
    monkeypatch.setenv("LAYERFDR_KAFKA_PORT_9092_TCP", "set by Kubernetes")
    connection = Connection(properties_file=file)
    assert connection.librdkafka()["sasl.password"] == connection.aiokafka()["sasl_plain_password"] == "hunter2"
    assert connection.aiokafka()["bootstrap_servers"] == ["one:9092", "two:9093"]
    assert "hunter2" not in repr(connection)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("sasl.kerberos.principal=hunter2", "not one that both of layerfdr's Kafka clients can honour"),
        ('sasl.jaas.config=PlainLoginModule required password="hunter2";', "use sasl.username and sasl.password"),
        ("ssl.keystore.password=hunter2", "PEM files"),
        ("sasl.pasword=hunter2", "did you mean 'sasl.password'"),
        ("sasl.password=hunter2", "PLAINTEXT would ignore it"),
        ("sasl.mechanism=GSSAPI", "must be one of"),
        ("security.protocol=SASL_SSL", "needs sasl.mechanism"),
        ("security.protocol=SSL\nssl.ca.location=absent.pem", "cannot load ssl.ca.location"),
        ("bootstrap.servers=kafka://me:hunter2@host:9092", "host:port"),
        ("compression.type=brotli", "must be one of lz4, gzip"),
        ("hunter2", "line 1"),
        (OAUTH, "OAUTHBEARER needs sasl.oauthbearer.token.endpoint.url"),
        (OIDC + "sasl.password=hunter2", "OAUTHBEARER would ignore it"),
        (OIDC + "sasl.mechanism=PLAIN", "PLAIN would ignore it"),
        (OIDC + "sasl.oauthbearer.method=default", "must be one of oidc"),
        (OIDC + "sasl.oauthbearer.token.endpoint.url=https://me:hunter2@127.0.0.1/", "with no login in it"),
        (OIDC + "sasl.oauthbearer.token.endpoint.url=127.0.0.1/token", "must be an https:// or http:// address"),
        (OIDC + "sasl.oauthbearer.extensions=hunter2", "name=value"),
        (OIDC + "https.ca.location=absent.pem", "cannot load https.ca.location"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused_and_no_secret_is_shown(tmp_path, lines, cause):
    (tmp_path / "client.properties").write_text(lines)
    with pytest.raises(LayerFDRError, match=cause) as error:
        Connection(properties_file=tmp_path / "client.properties")
    assert "hunter2" not in str(error.value)
