"""Questions to a Kafka cluster, each with a time limit and an error that names the cause."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Literal, NamedTuple, TypeVar

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, OffsetSpec
from confluent_kafka.cimpl import NewTopic

from layerfdr.errors import LayerFDRError
from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.connection_errors import Troubles
from layerfdr.streaming.kafka.oauth import NoToken

TIMEOUT = 10.0
#: The zero UUID, which stands for the id of every topic on a broker that has none.
UNKNOWN_TOPIC_ID = "A" * 22
Answer = TypeVar("Answer")

_DENIED = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
)
#: librdkafka's own errors, when no broker has answered.
_UNANSWERED = (
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._AUTHENTICATION,
    KafkaError._SSL,
    KafkaError._DESTROY_BROKER,
)


class Unavailable(LayerFDRError):
    """Kafka did not answer, or could not. Trying again later may work."""


class Denied(LayerFDRError):
    """Kafka refused the credentials, or their rights."""


class TopicInfo(NamedTuple):
    id: str
    partitions: int


def other_topic(id: object, other: object) -> bool:
    """Whether two ids show that a topic was made anew. Brokers that gain ids in an upgrade give old topics one."""
    return id != other and UNKNOWN_TOPIC_ID not in (id, other)


def failure(error: KafkaError, doing: str) -> LayerFDRError:
    if error.code() in _DENIED or "authorization failed" in error.str().lower():
        return Denied(f"not authorized to {doing} ({error.str()}); docs/security.md lists the ACLs needed")
    return Unavailable(f"cannot {doing}: {error.str()}")


class Cluster:
    """Connects at once, so that a wrong address or password is reported before any work begins."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._troubles = Troubles(connection)
        try:
            if connection.tokens:  # librdkafka is silent while it retries a token server
                connection.tokens.get()
            self._admin = AdminClient(connection.librdkafka({"error_cb": self._troubles.note}))
        except NoToken as error:
            raise (Denied if error.refused else Unavailable)(str(error)) from None
        except KafkaException as error:
            raise LayerFDRError(f"the Kafka settings are unusable: {error.args[0].str()}") from None
        self.id = self._connect()

    def _connect(self) -> str:
        deadline = time.monotonic() + TIMEOUT - 2
        while True:
            with suppress(KafkaException):
                return self._admin.cluster_id(timeout=0.25)
            self._admin.poll(0.05)
            if refusal := self._troubles.refusal():
                raise Denied(refusal)
            if time.monotonic() > deadline:
                raise Unavailable(
                    f"cannot reach Kafka at {self.connection.bootstrap}: {self._troubles.cause() or 'no answer'}. "
                    "Check --bootstrap and security.protocol, or start a local Kafka with `layerfdr dev`."
                )

    def _answer(self, future: Future[Any], doing: str, harmless: int | None = None) -> Any:
        try:
            try:
                return future.result(TIMEOUT + 2)
            finally:
                self._admin.poll(0)
        except TimeoutError:
            raise self._unanswered(doing, f"no answer from {self.connection.bootstrap}") from None
        except KafkaException as exception:
            if (error := exception.args[0]).code() == harmless:
                return None
            if error.code() in _UNANSWERED:
                raise self._unanswered(doing, error.str()) from None
            raise failure(error, doing) from None

    def _unanswered(self, doing: str, how: str) -> Unavailable:
        """`Unavailable` even for a refused login. It worked earlier and may be restored, so workers wait."""
        return Unavailable(self._troubles.explain(f"cannot {doing}: {how}"))

    def brokers(self) -> dict[int, str]:
        """The host of each live broker, by its id."""
        answer = self._answer(self._admin.describe_cluster(request_timeout=TIMEOUT), "list the brokers")
        return {node.id: node.host for node in answer.nodes}

    def describe(self, *topics: str) -> dict[str, TopicInfo]:
        """Those of the topics that exist."""
        found = {}
        with suppress(KafkaException):  # librdkafka asks the "controller" of its last metadata, even if that has died
            self._admin.list_topics(topics[0], timeout=1)
        futures = self._admin.describe_topics(TopicCollection(list(topics)), request_timeout=TIMEOUT)
        for topic, future in futures.items():
            if answer := self._answer(future, f"describe topic {topic}", KafkaError.UNKNOWN_TOPIC_OR_PART):
                found[topic] = TopicInfo(str(answer.topic_id), len(answer.partitions))
        return found

    def expect(self, *topics: str, seconds: float = 3.0) -> dict[str, TopicInfo]:
        """As `describe`, but it asks again about a missing topic: brokers learn of a new one at different times."""
        deadline = time.monotonic() + seconds
        while len(found := self.describe(*topics)) < len(topics) and time.monotonic() < deadline:
            time.sleep(0.1)
        return found

    def create(self, topic: str, partitions: int, replication: int | None, config: Mapping[str, str]) -> TopicInfo:
        """Create a topic unless someone else just has, and wait until it is there."""
        new = NewTopic(topic, partitions, replication or -1, config=dict(config))
        future = self._admin.create_topics([new], request_timeout=TIMEOUT)[topic]
        self._answer(future, f"create topic {topic}", KafkaError.TOPIC_ALREADY_EXISTS)
        if not (found := self.expect(topic, seconds=TIMEOUT)):
            raise Unavailable(f"topic {topic} was created, but has not appeared")
        return found[topic]

    def config(self, topic: str) -> dict[str, str]:
        return self._patiently(topic, lambda: self._settings(ConfigResource(ConfigResource.Type.TOPIC, topic), topic))

    def _settings(self, resource: ConfigResource, of: str) -> dict[str, str]:
        future = self._admin.describe_configs([resource], request_timeout=TIMEOUT)[resource]
        return {name: entry.value for name, entry in self._answer(future, f"read the settings of {of}").items()}

    def offsets(
        self, topic: str, partitions: Iterable[int], which: Literal["start", "committed", "end"]
    ) -> dict[int, int]:
        """Where each partition starts, where its first open transaction starts, or where it ends."""
        spec = OffsetSpec.earliest() if which == "start" else OffsetSpec.latest()  # type: ignore[no-untyped-call]
        level = IsolationLevel.READ_COMMITTED if which == "committed" else IsolationLevel.READ_UNCOMMITTED
        asked = {TopicPartition(topic, partition): spec for partition in partitions}

        def ask() -> dict[int, int]:
            futures = self._admin.list_offsets(asked, isolation_level=level, request_timeout=TIMEOUT)
            doing = f"read the offsets of {topic}"
            found = {asked.partition: self._answer(future, doing).offset for asked, future in futures.items()}
            if min(found.values()) < 0:  # librdkafka's answer, with no error, if the leader has just died
                raise self._unanswered(doing, "a partition's leader does not answer")
            return found

        return self._patiently(topic, ask) if asked else {}

    def _patiently(self, topic: str, ask: Callable[[], Answer]) -> Answer:
        """Retries, since the topic may be new or have a new leader, which librdkafka does not find out by itself."""
        deadline = None  # counted from the first failure, which a dead leader makes slow
        while True:
            try:
                return ask()
            except Unavailable:
                deadline = deadline or time.monotonic() + TIMEOUT / 2
                if time.monotonic() > deadline:
                    raise
                with suppress(KafkaException):
                    self._admin.list_topics(topic, timeout=2)
                time.sleep(0.1)
