"""Where Kafka is and how to log in: one set of settings, under librdkafka's names, for both clients."""

import logging
import os
import re
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from layerfdr.errors import LayerFDRError, shown, suggestion
from layerfdr.streaming.kafka import oauth

DEFAULT_BOOTSTRAP = "127.0.0.1:9092"
_UNHEARD = logging.Logger("librdkafka", logging.CRITICAL + 1)
_ENVIRONMENT = "LAYERFDR_KAFKA_"

#: All that both librdkafka and aiokafka can honour, each with its choices if it has any.
PROPERTIES: dict[str, tuple[str, ...]] = {
    "bootstrap.servers": (),
    "client.id": (),
    "compression.type": ("lz4", "gzip", "snappy", "zstd", "none"),
    "security.protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl.mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"),
    "sasl.username": (),
    "sasl.password": (),
    "sasl.oauthbearer.method": ("oidc",),
    "sasl.oauthbearer.token.endpoint.url": (),
    "sasl.oauthbearer.client.id": (),
    "sasl.oauthbearer.client.secret": (),
    "sasl.oauthbearer.scope": (),
    "sasl.oauthbearer.extensions": (),
    "https.ca.location": (),
    "https.ca.pem": (),
    "ssl.ca.location": (),
    "ssl.ca.pem": (),
    "ssl.certificate.location": (),
    "ssl.key.location": (),
    "ssl.key.password": (),
    "ssl.endpoint.identification.algorithm": ("https", "none"),
    "enable.ssl.certificate.verification": ("true", "false"),
}
_ALIASES = {
    "sasl.mechanisms": "sasl.mechanism",
    "compression.codec": "compression.type",
    "sasl.oauthbearer.client.credentials.client.id": "sasl.oauthbearer.client.id",
    "sasl.oauthbearer.client.credentials.client.secret": "sasl.oauthbearer.client.secret",
}
_PASSWORD_LOGIN = ("sasl.username", "sasl.password")
_JAVA_ONLY = {
    "sasl.jaas.config": "sasl.username and sasl.password, or sasl.oauthbearer.client.id and its secret",
    "ssl.truststore": "ssl.ca.location, a PEM file",
    "ssl.keystore": "ssl.certificate.location and ssl.key.location, PEM files",
}


class Connection:
    """Settings come from the arguments, else `LAYERFDR_*` variables, else the properties file."""

    def __init__(
        self,
        bootstrap: str | None = None,
        properties: Mapping[str, str] | None = None,
        properties_file: str | Path | None = None,
    ) -> None:
        path = properties_file or os.environ.get("LAYERFDR_CLIENT_PROPERTIES")
        from_environment = {
            name.removeprefix(_ENVIRONMENT).lower().replace("_", "."): value
            for name, value in os.environ.items()
            # Kubernetes describes a service called layerfdr-kafka in variables that start the same way.
            if name.startswith(_ENVIRONMENT) and value and not re.search("_(PORT|SERVICE)(_|$)", name)
        }
        self._properties: dict[str, str] = {}
        for source in (_read(Path(path)) if path else {}, from_environment, properties or {}):
            self._properties |= dict(_checked(name, str(value)) for name, value in source.items())
        listed = self._properties.pop("bootstrap.servers", DEFAULT_BOOTSTRAP)
        self.bootstrap = _servers(bootstrap or os.environ.get("LAYERFDR_BOOTSTRAP") or listed)
        self._compression = self._properties.pop("compression.type", "lz4")
        self._protocol = self._properties.get("security.protocol", "PLAINTEXT")
        self._oauth = self._properties.get("sasl.mechanism") == "OAUTHBEARER"
        self._check_together()
        self.tokens = oauth.Tokens(self._properties, self._trusting("https")) if self._oauth else None
        if self.tokens:
            pairs = ",".join(map("=".join, self.tokens.extensions.items()))
            self._properties |= {"sasl.oauthbearer.method": "oidc", "sasl.oauthbearer.extensions": pairs}

    def __repr__(self) -> str:
        return f"Connection({self.bootstrap!r}, {self._protocol})"

    def librdkafka(self, extra: Mapping[str, Any] | None = None) -> dict[str, Any]:
        return {
            "bootstrap.servers": self.bootstrap,
            "client.id": "layerfdr",
            "log_level": 0,  # failures are reported once, by whoever meets them
            "logger": _UNHEARD,
            "allow.auto.create.topics": False,
            "enable.metrics.push": False,
            "reconnect.backoff.max.ms": 1000,
            **self._properties,
            **(extra or {}),
        }

    def producer(self, extra: Mapping[str, Any]) -> dict[str, Any]:
        """librdkafka's settings, with those that only a producer takes."""
        return self.librdkafka({"compression.type": self._compression, **extra})

    def aiokafka(self) -> dict[str, Any]:
        from layerfdr.streaming.kafka.token_provider import TokenProvider

        get = self._properties.get
        return {
            "bootstrap_servers": self.bootstrap.split(","),
            "client_id": get("client.id", "layerfdr"),
            "security_protocol": self._protocol,
            "ssl_context": self._ssl_context() if self._protocol.endswith("SSL") else None,
            "sasl_mechanism": get("sasl.mechanism", "PLAIN"),
            "sasl_plain_username": get("sasl.username"),
            "sasl_plain_password": get("sasl.password"),
            "sasl_oauth_token_provider": self.tokens and TokenProvider(self.tokens),
        }

    def _check_together(self) -> None:
        given = self._properties
        sasl, tls = self._protocol.startswith("SASL"), self._protocol.endswith("SSL")
        for name in given:
            if (name.startswith(("sasl.", "https.")) and not sasl) or ("ssl." in name and not tls):
                raise LayerFDRError(f"{name} is set, but security.protocol {self._protocol} would ignore it")
        if sasl:
            self._check_login()
        if ("ssl.certificate.location" in given) != ("ssl.key.location" in given):
            raise LayerFDRError("mutual TLS needs both ssl.certificate.location and ssl.key.location")
        if "ssl.key.password" in given and "ssl.key.location" not in given:
            raise LayerFDRError("ssl.key.password is set, but ssl.key.location is not")
        if tls:
            self._ssl_context()

    def _check_login(self) -> None:
        given = self._properties
        if not (mechanism := given.get("sasl.mechanism")):
            raise LayerFDRError(f"security.protocol {self._protocol} needs sasl.mechanism")
        for name in given:
            if name.startswith(_PASSWORD_LOGIN if self._oauth else (oauth.PREFIX, "https.")):
                raise LayerFDRError(f"{name} is set, but sasl.mechanism {mechanism} would ignore it")
        for name in oauth.NEEDED if self._oauth else _PASSWORD_LOGIN:
            if name not in given:
                raise LayerFDRError(f"sasl.mechanism {mechanism} needs {name}")

    def _trusting(self, kind: str) -> ssl.SSLContext:
        """The authorities of the brokers, for `ssl`, or of the token server, for `https`."""
        authority, text = (self._properties.get(f"{kind}.ca.{form}") for form in ("location", "pem"))
        if authority is not None and text is not None:
            raise LayerFDRError(f"set {kind}.ca.location or {kind}.ca.pem, not both")
        try:
            folder = authority if authority and Path(authority).is_dir() else None
            context = ssl.create_default_context(cafile=None if folder else authority, capath=folder, cadata=text)
        except OSError as error:
            what = f"{kind}.ca.location ({authority})" if authority else f"{kind}.ca.pem"
            raise LayerFDRError(f"cannot load {what}: {error.strerror or error}") from None
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # librdkafka does not set it; Python 3.13 does
        return context

    def _ssl_context(self) -> ssl.SSLContext:
        get, context = self._properties.get, self._trusting("ssl")
        try:
            if certificate := get("ssl.certificate.location"):
                context.load_cert_chain(certificate, get("ssl.key.location"), lambda: get("ssl.key.password", ""))
        except OSError as error:
            what = "ssl.certificate.location and ssl.key.location (with ssl.key.password, if it has one)"
            raise LayerFDRError(f"cannot load {what}: {error.strerror or error}") from None
        verify = get("enable.ssl.certificate.verification") != "false"
        context.check_hostname = verify and get("ssl.endpoint.identification.algorithm") != "none"
        context.verify_mode = ssl.CERT_REQUIRED if verify else ssl.CERT_NONE
        return context


def _servers(text: str) -> str:
    servers = []
    for server in text.split(","):
        match = re.fullmatch(r"(?:\w+://)?([\w.-]+|\[[\da-fA-F:]+\])(?::(\d{1,5}))?", server.strip())
        if not match:  # not echoed: it may be a URL with a password in it
            raise LayerFDRError("the bootstrap servers must be written host:port, with commas between them")
        servers.append(f"{match[1]}:{match[2] or 9092}")
    return ",".join(servers)


def _checked(name: str, value: str) -> tuple[str, str]:
    name = _ALIASES.get(name, name)
    if name not in PROPERTIES:
        instead = next((f"; use {ours}" for java, ours in _JAVA_ONLY.items() if name.startswith(java)), "")
        raise LayerFDRError(
            f"the Kafka setting {shown(name)} is not one that both of layerfdr's Kafka clients can honour"
            + (instead or suggestion(name, PROPERTIES) or f"; those are {', '.join(PROPERTIES)}")
        )
    if not (choices := PROPERTIES[name]):
        return name, value
    for choice in choices:
        if choice.lower() == value.lower():
            return name, choice
    raise LayerFDRError(f"{name} must be one of {', '.join(choices)}, not {shown(value)}")


def _read(path: Path) -> dict[str, str]:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise LayerFDRError(f"cannot read the client properties in {path}: {cause}") from None
    properties = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if line and line[0] not in "#!":
            # The line is not echoed, and a name needs a dot, since a stray line may be a secret.
            if not (match := re.fullmatch(r"([a-z]+(?:\.[a-z0-9]+)+|acks|retries|debug)\s*[=:]\s*(.*)", line)):
                raise LayerFDRError(f"{path}, line {number}: expected a Kafka setting, as name=value")
            properties[match[1]] = match[2]
    return properties
