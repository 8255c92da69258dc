"""`layerfdr audit`."""

import gc
import sys
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.output import write_json
from layerfdr.cli.terminal import plural, progress, safe, table
from layerfdr.errors import LayerFDRError, shown

if TYPE_CHECKING:
    from layerfdr.operations.audit import Finding, Report

_FINDINGS = 50


@click.command()
@shared.cluster
@click.option("--session", help="Report on this session alone.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def audit(session: str | None, as_json: bool, **flags: Any) -> None:
    """Replay the input topic, and compare it with what the workers wrote.

    It only reads, and is safe beside running workers. Exits with 0 if the outputs agree with the replay, 1 if
    they do not, and 2 if it cannot tell.

    \b
    Example:
      layerfdr audit --session checkout
    """
    from layerfdr.operations import audit as auditing
    from layerfdr.streaming.kafka.cluster import Cluster

    connection, topics = shared.connect(flags)
    gc.set_threshold(200_000)  # a replay makes many objects, and no cycles
    try:
        with progress("auditing") as advance:
            report = auditing.audit(Cluster(connection), topics, session, advance)
    except LayerFDRError as error:
        if not as_json:
            raise
        report = auditing.Report(cannot_tell=str(error))
    if as_json:
        write_json(report.to_dict())
    else:
        if report.sessions:
            rows = [(entry.session, entry.decisions, entry.discoveries, entry.digest) for entry in report.sessions]
            print(table(("session", "decisions", "discoveries", "digest of the replay"), rows))
        print(conclusion(report))
    sys.exit(report.exit_status)


def conclusion(report: "Report") -> str:
    if report.cannot_tell:
        return f"Audit cannot tell: {safe(report.cannot_tell)}."
    lag = f"Lag: {plural(report.lag, 'record')} not yet decided."
    if report.findings:
        lines = [_describe(finding) for finding in report.findings[:_FINDINGS]]
        more = " --json lists them all." if len(report.findings) > _FINDINGS else ""
        if all(finding.repairable for finding in report.findings):
            more += " `layerfdr repair` can append what is missing."
        return "\n".join([*lines, f"Audit FAILED: {plural(len(report.findings), 'difference')}.{more} {lag}"])
    return (
        f"Audit passed: {plural(report.decisions, 'decision')}, {plural(report.dead_letters, 'dead letter')} and "
        f"{plural(report.forwarded, 'forwarded record')} agree with the replay. {lag}"
    )


def _describe(finding: "Finding") -> str:
    session = "no session" if finding.session is None else f"session {finding.session!r}"
    which = f" seq {finding.seq}, id {shown(finding.id)}" if finding.id is not None else ""
    which += f" of experiment {shown(finding.experiment)}" if finding.experiment else ""
    where = f"{finding.topic}, partition {finding.partition}, offset {finding.offset}"
    return safe(f"{session}: {finding.kind} {finding.record}{which} ({where}): {finding.detail}")
