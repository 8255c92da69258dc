"""A worker's membership of the consumer group."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from aiokafka import errors as kafka_errors
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.protocol.api import Request, RequestStruct
from aiokafka.protocol.commit import OffsetCommitRequest
from aiokafka.protocol.group import HeartbeatRequest, HeartbeatResponse_v1, LeaveGroupRequest
from aiokafka.protocol.types import Int32, Schema, String
from faust.transport.drivers import aiokafka as driver

from layerfdr.errors import LayerFDRError
from layerfdr.streaming.kafka.cluster import Denied
from layerfdr.streaming.worker.datadir import MEMBER_FILE
from layerfdr.streaming.worker.internals.owner import Host

# Faust logs the start and stop of each subclass under the name of its module, so this one is kept apart.
log = logging.getLogger("layerfdr.streaming.worker.consumer")

_FENCED_INSTANCE_ID = 82
_DISPLACED = (
    "another worker has joined the group under this one's name, so the two run on copies of one data directory. "
    f"Delete the file {MEMBER_FILE} in one of the copies."
)


def fatal_error(error: Exception) -> LayerFDRError | None:
    if isinstance(error, kafka_errors.GroupAuthorizationFailedError | kafka_errors.TopicAuthorizationFailedError):
        return Denied(f"not authorized to consume ({error}); docs/security.md lists the ACLs needed")
    if isinstance(error, kafka_errors.InvalidSessionTimeoutError):
        return LayerFDRError("Kafka refused --session-timeout: see its group.min.session.timeout.ms, and its max")
    if isinstance(error, kafka_errors.InconsistentGroupProtocolError):
        return LayerFDRError("another program uses this consumer group; give it another, or use another --prefix")
    return None


class _HeartbeatVersion3(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 12, 3, HeartbeatResponse_v1
    SCHEMA = Schema(("group", String()), ("generation", Int32), ("member", String()), ("instance", String()))


class _NamedHeartbeat(Request[_HeartbeatVersion3]):  # type: ignore[misc]
    API_KEY = 12

    def __init__(self, group: "StaticCoordinator") -> None:
        self._fields = group.group_id, group.generation, group.member_id, group._group_instance_id

    def build(self, request_struct_class: type[_HeartbeatVersion3]) -> _HeartbeatVersion3:
        return request_struct_class(*self._fields)


class StaticCoordinator(GroupCoordinator):  # type: ignore[misc]
    """Completes aiokafka's static membership.

    Its heartbeats leave out the member's name, so two members with one name would oust each other for ever, and
    neither would learn why. And it never leaves, so a clean stop would hold its partitions until the timeout.
    """

    displaced = False

    async def _send_req(self, request: Any) -> Any:
        if isinstance(request, HeartbeatRequest):
            with suppress(NotImplementedError):  # a broker from before static membership
                return self._noted(await super()._send_req(_NamedHeartbeat(self)))
        return self._noted(await super()._send_req(request))

    def _noted(self, response: Any) -> Any:
        self.displaced |= getattr(response, "error_code", 0) == _FENCED_INSTANCE_ID
        return response

    async def _maybe_leave_group(self) -> None:
        if self.generation > 0:
            with suppress(kafka_errors.KafkaError):
                await self._send_req(LeaveGroupRequest(self.group_id, self.member_id))
        self.reset_generation()


class GroupThread(driver.AIOKafkaConsumerThread):
    app: Host  # type: ignore[assignment]

    async def on_start(self) -> None:
        await super().on_start()
        self.add_future(self._watch_group())

    async def on_thread_stop(self) -> None:
        with suppress(asyncio.CancelledError):  # aiokafka lets it out if a fetch was waiting to be retried
            await super().on_thread_stop()

    async def _watch_group(self) -> None:
        """aiokafka parks an error of the group until someone asks for it, and Faust never does."""
        consumer = self._ensure_consumer()
        while not self.should_stop:
            if consumer._coordinator.displaced:
                self.app.owner.fail(LayerFDRError(_DISPLACED))
            tasks = (
                consumer._fetcher.error_future,
                consumer._coordinator._coordination_task,
                consumer._client._sync_task,
            )
            ended = [task for task in tasks if task.done()]  # none of these is ever started again
            try:
                consumer._coordinator.check_errors()
                for task in ended:
                    task.result()
            except Exception as error:
                if (fatal := fatal_error(error)) or ended or not isinstance(error, kafka_errors.KafkaError):
                    self.app.owner.fail(fatal or LayerFDRError(f"the consumer failed: {error!r}"))
                else:
                    log.warning("the consumer group reported %r; trying again", error)
            await asyncio.sleep(1)

    async def publish(self, topic: str, offsets: Mapping[int, int]) -> bool:
        """Not aiokafka's `commit`: when that meets a rebalance it starts another, and so on without end."""
        consumer = self._ensure_consumer()
        group = consumer._coordinator
        if consumer._fetcher._subscriptions.reassignment_in_progress:
            return False
        by_topic = [(topic, [(partition, offset, "") for partition, offset in offsets.items()])]
        response = await group._send_req(
            OffsetCommitRequest(group.group_id, group.generation, group.member_id, -1, by_topic)
        )
        return not any(code for _, partitions in response.topics for _, code in partitions)
