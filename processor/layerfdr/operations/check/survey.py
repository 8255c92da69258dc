"""What several checks need to know of a cluster, asked once."""

from contextlib import suppress
from functools import cached_property
from ipaddress import ip_address

from layerfdr.operations.check import probes
from layerfdr.operations.check.inspector import Inspector, TopicLayout
from layerfdr.operations.check.report import Status
from layerfdr.streaming.kafka.cluster import Denied
from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.topics import DEFAULT_PARTITIONS, Topics


class Survey:
    """`partitions` and `replication` are a worker's, for the topics that it would create."""

    def __init__(self, connection: Connection, topics: Topics, partitions: int | None, replication: int | None) -> None:
        self.connection, self.topics, self.replication = connection, topics, replication
        self.cluster = Inspector(connection)
        self.brokers = self.cluster.brokers()
        self.layouts: dict[str, TopicLayout] = {}
        self.missing: list[str] = []
        #: The topics that the login may not even describe.
        self.hidden: list[str] = []
        for topic in topics.all:
            try:
                if layout := self.cluster.layout(topic):
                    self.layouts[topic] = layout
                else:
                    self.missing.append(topic)
            except Denied:
                self.hidden.append(topic)
        counts = (len(layout.partitions) for layout in self.layouts.values())
        self.partitions = next(counts, partitions or DEFAULT_PARTITIONS)
        self.transactional_ids = [f"{topics.prefix}-{partition}" for partition in range(self.partitions)]

    @property
    def one_copy(self) -> Status:
        """How bad a single replica is. A lone broker on this machine is there for development."""
        return "warning" if len(self.brokers) == 1 and all(map(_is_loopback, self.brokers.values())) else "danger"

    @cached_property
    def software(self) -> dict[str, probes.BrokerSoftware | None]:
        return probes.software(self.connection)

    @cached_property
    def coordinators(self) -> list[bool | None]:
        return probes.coordinators(self.connection, self.topics.prefix, self.transactional_ids[0])

    @cached_property
    def broker_settings(self) -> dict[str, str]:
        """One broker's; none if the login may not read them."""
        with suppress(Denied):
            return self.cluster.broker_settings(min(self.brokers))
        return {}

    @cached_property
    def configs(self) -> dict[str, dict[str, str]]:
        """Each topic's settings, as far as they can be read. A missing topic has those that it would be given."""
        configs: dict[str, dict[str, str]] = {topic: {} for topic in self.topics.all}
        for topic in self.layouts:
            with suppress(Denied):
                configs[topic] = self.cluster.config(topic)
        for topic in self.missing:
            configs[topic] = self.broker_settings | dict(self.topics.new_config(topic))
        return configs

    def replicas(self, topic: str) -> int | None:
        if topic in self.missing:
            return self.replication or self.broker_number("default.replication.factor")
        return (layout.replicas or None) if (layout := self.layouts.get(topic)) else None

    def broker_number(self, name: str) -> int | None:
        return int(value) if (value := self.broker_settings.get(name)) else None


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
