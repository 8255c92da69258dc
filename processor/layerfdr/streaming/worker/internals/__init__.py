"""Every use of a private name of Faust or aiokafka. Both are pinned, and `PRIVATE_NAMES` is tested.

Faust gives the group, the agent and the RocksDB table. Its fetching, offsets and recovery are replaced here;
docs/architecture.md says why.
"""

import os

# Faust reads these as it is imported. `App` hides the environment from its settings.
for _name in [name for name in os.environ if name.startswith(("FAUST_", "F_")) or name == "NO_CYTHON"]:
    del os.environ[_name]

#: The methods that are overridden or called below. Attributes of instances are covered by the worker's tests.
PRIVATE_NAMES = {
    "faust.App": ("_init_fixups", "_new_transport", "_fetcher"),
    "faust.stores.rocksdb.Store": ("_db_for_partition",),
    "faust.transport.drivers.aiokafka.Consumer": ("_new_consumer_thread",),
    "faust.transport.drivers.aiokafka.AIOKafkaConsumerThread": (
        "_create_worker_consumer",
        "_ensure_consumer",
        "_fetch_records",
    ),
    "aiokafka.client": ("MetadataRequest",),
    "aiokafka.consumer.consumer": ("GroupCoordinator",),
    "aiokafka.consumer.fetcher.Fetcher": ("_create_fetch_waiter", "fetched_records"),
    "aiokafka.consumer.fetcher.PartitionRecords": ("_consumer_record",),
    "aiokafka.consumer.group_coordinator.GroupCoordinator": (
        "_maybe_leave_group",
        "_send_req",
        "check_errors",
        "request_rejoin",
    ),
    "aiokafka.consumer.subscription_state.SubscriptionState": ("fetch_context", "reassignment_in_progress"),
}
