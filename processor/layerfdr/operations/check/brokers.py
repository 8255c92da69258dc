"""Whether the brokers can run a worker's transactions and its group, and have no known fault."""

from collections.abc import Iterator
from contextlib import suppress

from layerfdr.operations.check.report import Finding, about
from layerfdr.operations.check.survey import Survey
from layerfdr.streaming.commit.transactions import DEADLINE, REPAIR_DEADLINES
from layerfdr.streaming.kafka.cluster import Denied

#: The highest `metadata.version` of Kafka 4.3, and of 4.4.
_KAFKA_4_3, _KAFKA_4_4 = 30, 33
_FAULT = "can lose a transaction marker when it restarts (KAFKA-20734)"
_SOUND = "4.1.2 and 4.2.2 do not have that fault"


def transactions(survey: Survey) -> Iterator[Finding]:
    if not all(software.has_transactions for software in survey.software.values() if software):
        yield Finding("danger", "the brokers offer no transactions", "turn them on, or use a tier that has them")
        return
    logs = ("the group", "offsets.topic"), ("transactions", "transaction.state.log")
    for (what, log), found in zip(logs, survey.coordinators, strict=True):
        setting = f"{log}.replication.factor"
        if found is None:
            yield Finding("unknown", f"this login may not ask who coordinates {what}", "grant it a worker's rights")
        elif not found:
            wanted = f" is {number}, and" if (number := survey.broker_number(setting)) else ", 3 by default,"
            remedy = f"{setting}{wanted} must not exceed the live brokers, {len(survey.brokers)}: add some, or lower it"
            yield Finding("danger", f"no broker coordinates {what}, so a worker would wait for ever", remedy)

    replicas, timeout = _log_replicas(survey), survey.broker_number("transaction.max.timeout.ms")
    if replicas == 1:
        remedy = "give __transaction_state 3 replicas, on 3 brokers"
        yield Finding(survey.one_copy, "the transaction log has one replica", remedy)
    if timeout and timeout < DEADLINE * 1000:
        remedy = f"raise it to {DEADLINE * 1000:.0f} or more"
        yield Finding("danger", f"transaction.max.timeout.ms={timeout} is below a worker's timeout", remedy)
    elif timeout and timeout < REPAIR_DEADLINES[0] * 1000:
        seconds = next(seconds for seconds in REPAIR_DEADLINES if seconds * 1000 <= timeout)
        detail = f"transaction.max.timeout.ms={timeout} leaves `layerfdr repair` {seconds:g} s for a partition's state"
        yield Finding("warning", detail, f"raise it to {REPAIR_DEADLINES[0] * 1000:.0f} or more")
    if not (replicas and timeout):
        detail = "cannot read the transaction log's replicas, or transaction.max.timeout.ms"
        yield Finding("unknown", detail, "grant DescribeConfigs on the cluster, or ask its operator")


def version(survey: Survey) -> Iterator[Finding]:
    """Kafka has no request for its version, but a broker's features reveal the minor version."""
    for address, software in survey.software.items():
        level = software.level if software else None
        if level is None:
            remedy = f"ask its operator: Kafka 4.3 or 4.4.0 {_FAULT}"
            yield about(address, "unknown", "the broker does not tell its version", remedy)
        elif level == _KAFKA_4_3:
            remedy = f"move to a release that fixes it; {_SOUND}. Until then, `layerfdr repair` mends the damage"
            yield about(address, "danger", f"Kafka 4.3, which {_FAULT}", remedy)
        elif _KAFKA_4_3 < level <= _KAFKA_4_4:
            yield about(address, "unknown", f"Kafka 4.4, of which 4.4.0 {_FAULT}", "look up its patch version")
        elif level > _KAFKA_4_4:
            remedy = "look for KAFKA-20734 in its release notes"
            yield about(address, "unknown", "newer than Kafka 4.4, or a vendor's own build", remedy)


def _log_replicas(survey: Survey) -> int | None:
    """The transaction log's replicas. The brokers' setting matters only until that log is created."""
    with suppress(Denied):
        if layout := survey.cluster.layout("__transaction_state"):
            return layout.replicas
    return survey.broker_number("transaction.state.log.replication.factor")
