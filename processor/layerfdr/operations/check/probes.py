"""Requests that `check` makes through aiokafka, since librdkafka lacks them. None takes over a transactional id."""

import asyncio
import time
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.client import CoordinationType
from aiokafka.protocol.admin import ApiVersionRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.transaction import AddOffsetsToTxnRequest, InitProducerIdRequest

from layerfdr.operations.check.requests import ListTransactions, SupportedFeatures
from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.kafka.open_transactions import ask_brokers

#: For a broker to answer, and for a new cluster to make its internal topics.
PATIENCE = 4.0
_PAUSE = 0.2
_NOBODY = 2**63 - 1
#: What Kafka answers only to a login that may write with the transactional id.
_PAST_THE_ACLS = (
    errors.InvalidProducerIdMapping,
    errors.ConcurrentTransactions,
    errors.NotCoordinatorForGroupError,
    errors.GroupCoordinatorNotAvailableError,
    errors.GroupLoadInProgressError,
    errors.GroupAuthorizationFailedError,
)


class BrokerSoftware(NamedTuple):
    has_transactions: bool
    #: The highest `metadata.version` that it supports, which tells an Apache Kafka's minor version.
    level: int | None


def software(connection: Connection) -> dict[str, BrokerSoftware | None]:
    """By each broker's advertised address; None for one that does not answer there."""

    async def ask_one(client: Any, node: int) -> BrokerSoftware | None:
        try:
            async with asyncio.timeout(PATIENCE):
                apis = {key for key, *_ in (await client.send(node, ApiVersionRequest())).api_versions}
                level = None
                with suppress(NotImplementedError):  # older than Kafka 2.4
                    level = (await client.send(node, SupportedFeatures())).greatest("metadata.version")
        except (TimeoutError, errors.KafkaError):
            return None
        return BrokerSoftware(InitProducerIdRequest.API_KEY in apis, level)

    async def ask(client: Any) -> dict[str, BrokerSoftware | None]:
        brokers = sorted(client.cluster.brokers())
        return {f"{broker.host}:{broker.port}": await ask_one(client, broker.nodeId) for broker in brokers}

    return ask_brokers(connection, "connect with the worker's consumer", ask)


def coordinators(connection: Connection, group: str, transactional_id: str) -> list[bool | None]:
    """Whether the group and the transactional id each have a coordinator; None where the login may not ask."""

    async def find(client: Any, name: str, kind: int) -> bool | None:
        deadline = time.monotonic() + PATIENCE
        while code := (await client.send(client.get_random_node(), FindCoordinatorRequest(name, kind))).error_code:
            if not errors.for_code(code).retriable:
                return None
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(_PAUSE)
        return True

    async def ask(client: Any) -> list[bool | None]:
        wanted = (group, CoordinationType.GROUP), (transactional_id, CoordinationType.TRANSACTION)
        return await asyncio.gather(*(find(client, *each) for each in wanted))

    return ask_brokers(connection, "find the coordinators", ask)


def may_write_as(connection: Connection, transactional_ids: list[str], group: str) -> list[bool | None]:
    """Asks in the name of a producer that does not exist. Kafka checks the right first, and then refuses that."""

    async def ask(client: Any) -> list[bool | None]:
        node = client.get_random_node()
        requests = (AddOffsetsToTxnRequest(id, _NOBODY, 0, group) for id in transactional_ids)
        answers = await asyncio.gather(*(client.send(node, request) for request in requests))
        return [
            True if kind in _PAST_THE_ACLS else False if kind is errors.TransactionalIdAuthorizationFailed else None
            for kind in (errors.for_code(answer.error_code) for answer in answers)
        ]

    return ask_brokers(connection, "try the transactional ids", ask)


def transaction_states(connection: Connection, producer_ids: list[int]) -> dict[int, tuple[str, str]]:
    """By producer id, the transactional id and its state at the coordinator, of those that the login may see."""

    async def ask(client: Any) -> dict[int, tuple[str, str]]:
        found: dict[int, tuple[str, str]] = {}
        for broker in client.cluster.brokers():
            answer = await client.send(broker.nodeId, ListTransactions(producer_ids))
            found |= {producer: (id, state) for id, producer, state, _ in answer.transactions}
        return found

    return ask_brokers(connection, "list the transactions", ask)
