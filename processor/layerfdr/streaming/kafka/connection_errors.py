"""Why a client's connections fail. librdkafka tells only `error_cb`; the request that waited just times out."""

import math
import re
import time

from confluent_kafka import KafkaError

from layerfdr.streaming.kafka.connection import Connection

#: librdkafka reports a failure that lasts once in 30 s, so one that is older than this has ended.
_FRESH_SECONDS = 45.0
_NO_TOKEN = "Failed to acquire SASL OAUTHBEARER token: "


class Troubles:
    """A client's recent connection errors. Give it `note` as its `error_cb`, and poll it before asking for a cause."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        #: By the broker's address.
        self._last: dict[str, tuple[float, KafkaError]] = {}
        #: This failure is reported just once, however long it lasts.
        self._no_token: str | None = None
        self._no_token_since = -math.inf

    def note(self, error: KafkaError) -> None:
        if (tokens := self._connection.tokens) and error.str().startswith(_NO_TOKEN):
            self._no_token, self._no_token_since = tokens.trouble(error.str().removeprefix(_NO_TOKEN)), time.monotonic()
        elif error.code() != KafkaError._ALL_BROKERS_DOWN:
            address = re.split(r"[/\s]", error.str().split("://", 1)[-1])[0].rstrip(":")
            self._last[address] = time.monotonic(), error

    def refusal(self) -> str | None:
        """A failure of the login or of TLS, at any broker."""
        if time.monotonic() - self._no_token_since < _FRESH_SECONDS:
            return self._no_token
        where, earlier = self._connection.bootstrap, f"; earlier, {self._no_token}" if self._no_token else ""
        for error in self._fresh():
            if error.code() == KafkaError._AUTHENTICATION:
                return f"Kafka at {where} refused the login: {error.str()}{earlier}"
            if error.code() == KafkaError._SSL:
                return f"TLS with Kafka at {where} failed: {error.str()}"
        return None

    def cause(self) -> str | None:
        """A refusal comes first, since another broker that is merely down would hide it."""
        return self.refusal() or next((error.str() for error in self._fresh()), self._no_token)

    def explain(self, message: str) -> str:
        return f"{message}; the last cause: {cause}" if (cause := self.cause()) else message

    def _fresh(self) -> list[KafkaError]:
        """The newest first."""
        noted = sorted(self._last.copy().values(), key=lambda pair: -pair[0])
        return [error for when, error in noted if time.monotonic() - when < _FRESH_SECONDS]
