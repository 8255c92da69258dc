"""`python -m tests.release.freeze`: add this version's public names to the frozen ones.

With `--release` it also adds what this version stores. What earlier releases stored is never replaced.
"""

import sys
import tarfile
import tempfile
from importlib.metadata import version
from pathlib import Path

from layerfdr import Session
from layerfdr.operations.local_kafka.broker import LocalKafka
from tests.release.stream import (
    FIRST,
    FIRST_LOOKS,
    FIRST_PLANS,
    OPENS,
    PLAN_SETTINGS,
    json_lines_of,
    take_looks,
    take_plans,
)
from tests.support import layerfdr
from tests.support.names import public_names
from tests.support.rig import Rig

HERE = Path(__file__).parent


def store_files(folder):
    """The history of the lone results would take megabytes, so the plans have a state file of their own, with one."""
    for name, records in (("state.json", OPENS + FIRST + FIRST_LOOKS), ("plans-state.json", FIRST_PLANS)):
        layerfdr("decide", "-", "--state", folder / name, input=json_lines_of(records))
        (folder / f"{name}.lock").unlink(missing_ok=True)
    (folder / "state.json.history.jsonl").unlink()
    session = Session("addis", layers=["team"])
    for record in FIRST:
        if record["session"] == "s0" and "id" in record:
            session.test(record["id"], record["p_value"], record["groups"])
    (folder / "snapshot.json").write_text(session.snapshot())
    session = Session("portfolio", layers=["team", "metric"])
    take_looks(session, FIRST_LOOKS)
    (folder / "experiments.json").write_text(session.snapshot())
    session = Session("portfolio", **PLAN_SETTINGS)
    take_plans(session, FIRST_PLANS)
    (folder / "plans.json").write_text(session.snapshot())


def store_deployment(folder, scratch):
    """The broker's own files, which hold the topics and the changelog, and the worker's RocksDB directory."""
    with LocalKafka(scratch / "kafka") as kafka, Rig(kafka.bootstrap, "frozen", scratch / "rig", partitions=2) as rig:
        lines = json_lines_of(OPENS + FIRST + FIRST_LOOKS + FIRST_PLANS).encode().splitlines()
        worker = rig.worker()
        for start in range(0, len(lines), 1000):  # all to one partition, so that some are forwarded
            rig.send(
                [(None, line) for line in lines[start : start + 1000]],
                rig.producer(compression_type="zstd"),
                partition=0,
            )
            rig.drained()
        assert len(rig.verify()) == 3
        worker.stop()

    def plain(member):
        """RocksDB's own log names this machine's paths."""
        return (
            None
            if Path(member.name).name.startswith("LOG")
            else member.replace(uid=0, gid=0, uname="", gname="", deep=False)
        )

    with tarfile.open(folder / "deployment.tar.xz", "w:xz") as archive:
        archive.add(scratch / "kafka" / "data", "kafka/data", filter=plain)
        archive.add(scratch / "rig" / "a" / "worker", "a/worker", filter=plain)


if __name__ == "__main__":
    names = HERE / "public-names.txt"
    known = names.read_text().splitlines() if names.exists() else []
    names.write_text("".join(f"{name}\n" for name in sorted({*known, *public_names()})))
    if "--release" in sys.argv and not (folder := HERE / "stored" / version("layerfdr")).exists():
        folder.mkdir(parents=True)
        store_files(folder)
        with tempfile.TemporaryDirectory() as scratch:
            store_deployment(folder, Path(scratch))
