"""Whether the four topics exist, fit each other, and will keep what is written to them."""

from collections.abc import Iterator

from layerfdr.errors import LayerFDRError
from layerfdr.operations.check.report import Finding, about
from layerfdr.operations.check.survey import Survey
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.keys import MANIFEST
from layerfdr.streaming.kafka.cluster import UNKNOWN_TOPIC_ID, Denied
from layerfdr.streaming.kafka.reader import Reader

_MOVE = "move to a new prefix, as docs/operating.md describes"


def existence(survey: Survey) -> Iterator[Finding]:
    topics = survey.topics
    yield from _hidden(survey)
    used = bool(survey.missing) and any(_has_records(survey, topic) for topic in topics.all[1:])
    for topic in survey.missing:
        if used:
            remedy = f"restore it, or {_MOVE}" if topic == topics.hypotheses else "run `layerfdr repair`"
            yield about(topic, "danger", "missing, though workers have used this prefix", remedy)
            continue
        try:
            survey.cluster.rehearse_creation(topic, survey.partitions, survey.replication, topics.new_config(topic))
        except Denied:
            yield about(topic, "danger", "missing, and this login may not create it", "create it, or grant Create")
        except LayerFDRError as error:
            yield about(topic, "danger", f"missing, and a worker {error}", "create it, or change --replication")
        else:
            detail = f"missing; a worker will create it, with a partition count of {survey.partitions} for good"
            yield Finding("ok", detail, subjects=(topic,))


def ids(survey: Survey) -> Iterator[Finding]:
    yield from _hidden(survey)
    for topic, layout in survey.layouts.items():
        if layout.id == UNKNOWN_TOPIC_ID:
            detail = "the brokers give none, so only its records can show that a topic was deleted and made again"
            yield about(topic, "unknown", detail, "never make one again under the same prefix; or upgrade the brokers")


def partition_counts(survey: Survey) -> Iterator[Finding]:
    yield from _hidden(survey)
    counts = {topic: len(layout.partitions) for topic, layout in survey.layouts.items()}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{topic} has {count}" for topic, count in counts.items())
        yield Finding("danger", f"they differ: {listed}", f"if the topics are unused, make them equal; else {_MOVE}")
    elif (first := _first_count(survey)) not in (None, survey.partitions):
        yield Finding("danger", f"changed from {first} to {survey.partitions}, which moves sessions' homes", _MOVE)


def replicas(survey: Survey) -> Iterator[Finding]:
    for topic in survey.topics.all:
        if (count := survey.replicas(topic)) is None:
            yield _untold(survey, topic, "the number of replicas")
        elif count == 1:
            remedy = "set --replication 3" if topic in survey.missing else "reassign it to 3 replicas"
            remedy = "for production, use 3 brokers" if len(survey.brokers) == 1 else remedy
            yield about(topic, survey.one_copy, "one replica: a lost disk or a power cut loses records", remedy)
    for topic, layout in survey.layouts.items():
        least = int(survey.configs[topic].get("min.insync.replicas") or 1)
        remedy = "bring the brokers back, and let them catch up"
        if any(not each.led or each.in_sync < min(least, each.replicas) for each in layout.partitions):
            yield about(topic, "danger", "too few replicas are in sync to take writes", remedy)
        elif any(each.in_sync < each.replicas for each in layout.partitions):
            yield about(topic, "warning", "a replica is out of sync", remedy)


def in_sync_minimum(survey: Survey) -> Iterator[Finding]:
    for topic, config in survey.configs.items():
        count, remedy = survey.replicas(topic), "use 3 replicas, and set min.insync.replicas=2"
        if not (least := int(config.get("min.insync.replicas") or 0)):
            yield _untold(survey, topic, "the setting")
        elif least == 1:
            yield about(topic, survey.one_copy, "1: a write counts as safe when only one broker has it", remedy)
        elif count and least >= count:
            yield about(topic, "warning", f"{least}, with {count} replicas: writes stop when one is away", remedy)


def unclean_elections(survey: Survey) -> Iterator[Finding]:
    name = "unclean.leader.election.enable"
    for topic, config in survey.configs.items():
        if not config.get(name):
            yield _untold(survey, topic, name)
        elif config[name].lower() == "true":
            detail = "allowed: a replica that is behind may lead, and drop committed records"
            yield about(topic, "danger", detail, f"set {name}=false")


def retention(survey: Survey) -> Iterator[Finding]:
    for topic, config in survey.configs.items():
        if config.get("cleanup.policy") != "compact" and not config.get("retention.ms"):
            yield _untold(survey, topic, "the retention")
        yield from (about(topic, "danger", *danger) for danger in survey.topics.dangers_in(topic, config))


def _hidden(survey: Survey) -> Iterator[Finding]:
    return (about(topic, "unknown", "this login may not describe it", "grant it Read") for topic in survey.hidden)


def _untold(survey: Survey, topic: str, what: str) -> Finding:
    where = "the cluster" if topic in survey.missing else "the topic"
    return about(topic, "unknown", f"cannot read {what}", f"grant DescribeConfigs on {where}, or ask its operator")


def _has_records(survey: Survey, topic: str) -> bool:
    led = [each.number for each in survey.layouts[topic].partitions if each.led] if topic in survey.layouts else []
    return any(survey.cluster.offsets(topic, led, "end").values())


def _first_count(survey: Survey) -> int | None:
    """The count that the first worker noted in the changelog."""
    topic = survey.topics.changelog
    if topic not in survey.layouts or not survey.layouts[topic].partitions[0].led:
        return None
    start, end = (survey.cluster.offsets(topic, [0], which)[0] for which in ("start", "committed"))
    with Reader(survey.connection) as reader:
        first = reader.first(topic, 0, start, end)
    return changelog.decode(changelog.Manifest, first[2]).partitions if first and first[1] == MANIFEST else None
