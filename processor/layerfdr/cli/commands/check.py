"""`layerfdr check`."""

import sys
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.output import write_json
from layerfdr.cli.terminal import coloured, plural, progress, safe
from layerfdr.errors import LayerFDRError

if TYPE_CHECKING:
    from layerfdr.operations.check import Finding, Report

_COLOURS = {"ok": "green", "warning": "yellow", "danger": "red", "unknown": "cyan"}
_SUBJECTS = 4


@click.command()
@shared.cluster
@shared.new_topics
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def check(as_json: bool, **flags: Any) -> None:
    """Say whether a cluster will do for a worker with this login and these flags.

    It only reads, and is safe beside running workers. Exits with 0 if it finds no danger, 1 if it does, and 2 if
    it cannot look.

    \b
    Example:
      layerfdr check --bootstrap kafka:9093 --client-properties worker.properties
    """
    import logging

    from layerfdr.operations import check as checking

    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # what it would log is among the findings
    try:
        with progress("checking"):
            report = checking.check(checking.Survey(*shared.connect(flags), flags["partitions"], flags["replication"]))
    except LayerFDRError as error:
        if not as_json:
            raise
        report = checking.Report(cannot_look=str(error))
    if as_json:
        write_json(report.to_dict())
    else:
        print(*map(_describe, report.findings), _conclusion(report), sep="\n")
    sys.exit(report.exit_status)


def _describe(finding: "Finding") -> str:
    lines = [f"{finding.check}: {finding.detail}"]
    if subjects := finding.subjects:
        more = f", and {len(subjects) - _SUBJECTS:,} more" if len(subjects) > _SUBJECTS else ""
        lines.append(f"  where: {', '.join(subjects[:_SUBJECTS])}{more}")
    if finding.remedy:
        lines.append(f"  remedy: {finding.remedy}")
    return coloured(f"{finding.status:9}", _COLOURS[finding.status], sys.stdout) + f"\n{'':9}".join(map(safe, lines))


def _conclusion(report: "Report") -> str:
    rest = f"{plural(report.count('warning'), 'warning')}, {report.count('unknown')} unknown."
    dangers = report.count("danger")
    return f"Check FAILED: {plural(dangers, 'danger')}, {rest}" if dangers else f"Check passed: no danger, {rest}"
