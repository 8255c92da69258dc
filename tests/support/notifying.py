"""Experiments that end in verdicts, and `notify` as a process."""

import json
import os
import uuid
from contextlib import contextmanager

from tests.support import LAYERFDR
from tests.support.plans import look, plan
from tests.support.receivers import SECRET
from tests.support.rig import Worker

SHIPS, LOSES, HARMS = {"revenue": 9, "latency": -9}, {"revenue": 0, "latency": -9}, {"revenue": 0, "latency": 12}


def experiment(name, outcome=SHIPS, team="payments", session="s"):
    """Its records give two decisions: the goal's, and then the verdict."""
    return [record | {"session": session} for record in (plan(name, groups={"team": team}), look(1, name, b=outcome))]


def keyed(records):
    return [(record["session"].encode(), json.dumps(record).encode()) for record in records]


@contextmanager
def process(folder, *arguments, env=None):
    environment = os.environ | {"LAYERFDR_WEBHOOK_SECRET": SECRET} | (env or {})
    running = Worker([*LAYERFDR, *map(str, arguments)], folder / f"{uuid.uuid4().hex[:8]}.log", environment)
    try:
        yield running
    finally:
        running.discard()
    assert "Traceback" not in running.log
