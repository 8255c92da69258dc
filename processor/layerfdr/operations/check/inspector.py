"""Read-only requests through librdkafka that only `check` makes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, TopicCollection
from confluent_kafka.admin import ConfigResource
from confluent_kafka.cimpl import NewTopic

from layerfdr.streaming.kafka.cluster import TIMEOUT, Cluster


class Partition(NamedTuple):
    number: int
    led: bool
    replicas: int
    in_sync: int


class TopicLayout(NamedTuple):
    id: str
    partitions: list[Partition]
    #: What this login may do, such as "DescribeConfigs"; None if the broker does not say.
    rights: frozenset[str] | None

    @property
    def replicas(self) -> int:
        return min(partition.replicas for partition in self.partitions)


class Inspector(Cluster):
    def layout(self, topic: str) -> TopicLayout | None:
        """None if the topic does not exist."""
        futures = self._admin.describe_topics(
            TopicCollection([topic]), include_authorized_operations=True, request_timeout=TIMEOUT
        )
        if not (answer := self._answer(futures[topic], f"describe topic {topic}", KafkaError.UNKNOWN_TOPIC_OR_PART)):
            return None
        partitions = [
            Partition(each.id, each.leader is not None and each.leader.id >= 0, len(each.replicas), len(each.isr))
            for each in answer.partitions
        ]
        return TopicLayout(str(answer.topic_id), partitions, _rights(answer))

    def group_rights(self, group: str) -> frozenset[str] | None:
        """A coordinator that has only just been chosen refuses every question until it has loaded its groups."""

        def ask() -> Any:
            futures = self._admin.describe_consumer_groups(
                [group], include_authorized_operations=True, request_timeout=TIMEOUT
            )
            return self._answer(futures[group], f"describe group {group}", KafkaError.GROUP_ID_NOT_FOUND)

        return _rights(self._patiently("__consumer_offsets", ask))

    def broker_settings(self, broker: int) -> dict[str, str]:
        return self._settings(ConfigResource(ConfigResource.Type.BROKER, str(broker)), f"broker {broker}")

    def rehearse_creation(
        self, topic: str, partitions: int, replication: int | None, config: Mapping[str, str]
    ) -> None:
        """Raises the error that creating the topic would, without creating it."""
        new = NewTopic(topic, partitions, replication or -1, config=dict(config))
        future = self._admin.create_topics([new], validate_only=True, request_timeout=TIMEOUT)[topic]
        self._answer(future, "create it", KafkaError.TOPIC_ALREADY_EXISTS)


def _rights(description: Any) -> frozenset[str] | None:
    operations = description and description.authorized_operations
    return frozenset(each.name.title().replace("_", "") for each in operations) if operations else None
