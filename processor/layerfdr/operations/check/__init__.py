"""`layerfdr check`: whether a cluster is fit for a prefix's workers. It only reads."""

from collections.abc import Callable, Iterator

from layerfdr.errors import LayerFDRError
from layerfdr.operations.check import access, brokers, hanging, topics
from layerfdr.operations.check.report import Finding, Report
from layerfdr.operations.check.survey import Survey

__all__ = ["Finding", "Report", "Survey", "check"]

#: By its name, each check, and what it means when it finds nothing.
_CHECKS: dict[str, tuple[Callable[[Survey], Iterator[Finding]], str]] = {
    "login": (access.login, "every broker takes it"),
    "topics": (topics.existence, "all four exist"),
    "topic ids": (topics.ids, "no topic lacks one"),
    "rights": (access.rights, "this login has all that a worker needs"),
    "transactions": (brokers.transactions, "the brokers can run them"),
    "replicas": (topics.replicas, "each partition has several, all in sync"),
    "min.insync.replicas": (topics.in_sync_minimum, "at least 2"),
    "unclean elections": (topics.unclean_elections, "not allowed"),
    "retention": (topics.retention, "the topics keep all that is needed"),
    "partition counts": (topics.partition_counts, "equal, and unchanged"),
    "hanging transactions": (hanging.hanging, "none"),
    "broker version": (brokers.version, "no known fault"),
}


def check(survey: Survey) -> Report:
    """Raises if Kafka cannot be reached."""
    report = Report()
    for name, (look, all_well) in _CHECKS.items():
        findings: list[Finding] = []
        try:
            for finding in look(survey):
                findings.append(finding)
        except LayerFDRError as error:
            survey.cluster.brokers()  # raises if the whole cluster has gone
            findings.append(Finding("unknown", str(error), "mend that, and check again"))
        report.add(name, findings or [Finding("ok", all_well)])
    return report
