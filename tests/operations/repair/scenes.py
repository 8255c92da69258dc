"""Small deployments whose last transaction in partition 0 is known, so that a test can cut just that."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from layerfdr.streaming.commit.transactions import Transactions
from layerfdr.streaming.formats.outputs import home
from tests.support import faulty_worker, wait_for
from tests.support.experiments import look
from tests.support.feeds import encode, hypothesis

HERE, THERE = (next(f"n{n}" for n in range(99) if home(f"n{n}", 2) == partition) for partition in (0, 1))


def send_batch(rig, name, kinds="decisions letters forwards"):
    """As one batch to partition 0, which a worker takes in one transaction."""
    records = {
        "decisions": [hypothesis(session=HERE, id=f"{name}{n}", p_value=1e-9 if n else 0.5) for n in range(3)],
        "letters": [hypothesis(session=HERE, id=name, p_value=2)],
        "forwards": [hypothesis(session=THERE, id=f"{name}{n}") for n in range(2)],
        "experiments": [look(0.5, name, a=1e-9, b=0.5) | {"session": HERE}],
    }
    batch = [(None, encode(record)) for kind in kinds.split() for record in records[kind]]
    rig.send(batch, rig.producer(linger_ms=500), partition=0)


def run_until_drained(rig, last="decisions letters forwards", **options):
    """Three transactions. The worker is left running."""
    send_batch(rig, "first")
    worker = rig.worker(**options)
    for name, kinds in (("second", "decisions letters forwards" + " experiments" * (not options)), ("last", last)):
        rig.drained()
        send_batch(rig, name, kinds)
    rig.drained()
    return worker


def abort_a_batch(rig):
    """A worker dies inside a transaction, and a fence aborts it."""
    send_batch(rig, "aborted")
    assert rig.worker(fault=("sent", 1, "kill")).process.wait(60) == -signal.SIGKILL
    with closing(Transactions(rig.cluster.connection, rig.topics, 0, lambda: None)) as transactions:
        transactions.fence()
    wait_for(lambda: rig.aborted(rig.topics.decisions) == 3, "the abort")


def log_ends(rig):
    return {topic: rig.ends(topic, "end") for topic in rig.cluster.describe(*rig.topics.all)}


def goes_on(rig, disk="a"):
    """A worker decides more, and every output stands exactly once. Returns its log."""
    worker = rig.worker(disk)
    send_batch(rig, "first")  # retries, which only whole state knows for such
    send_batch(rig, "after")
    rig.verify()
    worker.stop()
    return worker.log


def interrupted_repair(rig, point, nth, *arguments):
    command = [sys.executable, str(Path(faulty_worker.__file__)), point, str(nth), "kill", "repair", *arguments]
    result = subprocess.run(command, env=os.environ | rig.environment, capture_output=True, text=True, check=False)
    assert (result.returncode, f"FAULT {point}" in result.stderr) == (-signal.SIGKILL, True), result.stderr
