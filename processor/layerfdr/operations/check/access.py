"""Whether this login reaches every broker, and has each right that a worker needs."""

from collections.abc import Iterator

from layerfdr.errors import LayerFDRError
from layerfdr.operations.check import probes
from layerfdr.operations.check.report import Finding, Status, about
from layerfdr.operations.check.survey import Survey
from layerfdr.streaming.kafka.cluster import Denied

_GRANT = "grant it; docs/security.md lists the ACLs"
_UNTOLD = "the broker does not tell this login's rights", "compare its ACLs with docs/security.md"
_REACH = "check the brokers' advertised.listeners, their certificates, and the network"


def login(survey: Survey) -> Iterator[Finding]:
    """librdkafka has logged in already."""
    try:
        silent = [address for address, software in survey.software.items() if not software]
    except LayerFDRError as error:
        yield Finding("danger", str(error), _REACH)
    else:
        yield from (about(address, "danger", "no login at this advertised address", _REACH) for address in silent)


def rights(survey: Survey) -> Iterator[Finding]:
    yield from _topic_rights(survey)
    yield from _group_right(survey)
    ids = survey.transactional_ids
    for id, allowed in zip(ids, probes.may_write_as(survey.connection, ids, survey.topics.prefix), strict=True):
        if allowed is None:
            yield about(id, "unknown", *_UNTOLD)
        elif not allowed:
            yield about(id, "danger", "no Write on the transactional id", _GRANT)


def _topic_rights(survey: Survey) -> Iterator[Finding]:
    for topic in survey.missing:
        yield about(topic, "unknown", "Kafka tells no rights on a missing topic", "check again once it exists")
    granted = {topic: layout.rights for topic, layout in survey.layouts.items()}
    for topic, held in (granted | dict.fromkeys(survey.hidden, frozenset[str]())).items():
        if held is None:
            yield about(topic, "unknown", *_UNTOLD)
            continue
        for right in ("Read", "Write", "DescribeConfigs"):
            if right not in held:
                status, loss = _without(right, topic == survey.topics.dead_letters)
                yield about(topic, status, f"no {right} on the topic{loss}", _GRANT)


def _without(right: str, of_dead_letters: bool) -> tuple[Status, str]:
    """How bad a missing right is, and what is lost. A worker can still decide without two of them."""
    if right == "DescribeConfigs":
        return "warning", ", so a worker cannot warn of its retention"
    if right == "Read" and of_dead_letters:
        return "warning", ", so it cannot be repaired with this login"
    return "danger", ""


def _group_right(survey: Survey) -> Iterator[Finding]:
    group = survey.topics.prefix
    if survey.coordinators[0] is False:
        yield about(group, "unknown", "the group has no coordinator to ask", "check again once it has one")
        return
    try:
        held = survey.cluster.group_rights(group)
    except Denied:
        held = frozenset()
    if held is None:
        yield about(group, "unknown", *_UNTOLD)
    elif "Read" not in held:
        yield about(group, "danger", "no Read on the group", _GRANT)
