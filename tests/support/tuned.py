"""librdkafka's settings that layerfdr does not offer, for tests that cannot wait or must look inside."""

from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.connection import Connection


def tuned_cluster(bootstrap, settings):
    class Tuned(Connection):
        def librdkafka(self, extra=None):
            return super().librdkafka(extra) | settings

    return Cluster(Tuned(bootstrap))
