"""`layerfdr repair`."""

import gc
import sys
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.commands.audit import conclusion
from layerfdr.cli.signals import end_like_ctrl_c
from layerfdr.cli.terminal import plural, progress, safe
from layerfdr.errors import LayerFDRError

if TYPE_CHECKING:
    from layerfdr.operations.repair import AppendedCounts


@click.command()
@shared.cluster
@shared.replication
@click.option("--dry-run", is_flag=True, help="Say what it would do, and change nothing.")
@click.option(
    "--partition", "forced", type=click.IntRange(0), multiple=True, help="Rebuild this one even if it looks sound."
)
def repair(dry_run: bool, forced: tuple[int, ...], **flags: Any) -> None:
    """Mend topics that have lost records or markers, by replaying the input.

    It appends the decisions, dead letters and forwards that are missing, and rebuilds the changelog. It never
    deletes or repeats one. It is safe beside workers, to interrupt, and to run again. Exits with 0 if the topics
    are or can be made sound, with 1 if appending cannot make the audit pass, and with 2 on an error.

    \b
    Example:
      layerfdr repair --dry-run
    """
    from layerfdr.operations.repair import BeyondRepair, diagnose, rebuild
    from layerfdr.streaming.commit.deployment import Deployment, create_missing
    from layerfdr.streaming.kafka.cluster import Cluster

    end_like_ctrl_c()
    gc.set_threshold(200_000)  # a replay makes many objects, and no cycles
    connection, topics = shared.connect(flags)
    cluster = Cluster(connection)
    topics.require(cluster, topics.hypotheses)
    deployment = Deployment(cluster, topics, cluster.describe(*topics.all))
    deployment.check_topics()
    if forced and max(forced) >= deployment.partitions:
        raise LayerFDRError(f"there is no partition {max(forced)}: the last is {deployment.partitions - 1}")

    print("Auditing, to see what is missing.", flush=True)
    try:
        with progress("auditing") as advance:
            diagnosis = diagnose(deployment, dry_run, advance)
    except BeyondRepair as error:
        print(conclusion(error.report))
        print(
            "Nothing was changed: a repair only appends, and that cannot make the audit pass. If input was lost, "
            "restore all topics from one moment. Otherwise send the input again under a new --prefix."
        )
        sys.exit(1)
    for partition in diagnosis.hanging_forwards:
        print(f"Partition {partition}: would end its hanging forwards, and only then see what lies behind them.")
    causes = dict.fromkeys(forced, "it was asked for") | diagnosis.causes
    if causes and not dry_run:
        found = create_missing(cluster, topics, deployment.found, None, flags["replication"])
        deployment = Deployment(cluster, topics, found)
    for partition, cause in sorted(causes.items()):
        print(f"Partition {partition}: {safe(cause)}.", flush=True)
        with progress(f"replaying partition {partition}") as advance:
            appended = rebuild(deployment, partition, dry_run, advance)
        words = ("would append", "rebuild") if dry_run else ("appended", "rebuilt")
        print(f"Partition {partition}: {words[0]} {_counts(appended)}, and {words[1]} its changelog.", flush=True)
    if not causes and not diagnosis.hanging_forwards:
        print("Nothing to repair: the topics agree.")
    else:
        print("Nothing was changed." if dry_run else f"Repaired {plural(len(causes), 'partition')}.")


def _counts(appended: "AppendedCounts") -> str:
    return (
        f"{plural(appended.decisions, 'decision')}, {plural(appended.dead_letters, 'dead letter')} and "
        f"{plural(appended.forwards, 'forwarded record')}"
    )
