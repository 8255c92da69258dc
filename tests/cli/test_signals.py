"""A signal that lands while a Kafka client is being freed still ends the command, and in order."""

import os
import subprocess
import sys

import pytest

#: `map` calls both from C, so Python's own look for signals cannot come between them.
PROGRAM = """
import ctypes, gc, operator, signal
from contextlib import suppress
from functools import partial
from confluent_kafka.admin import AdminClient
from layerfdr.cli import flags, main
from layerfdr.cli.connector import running

def strike(*arguments):
    clients = [AdminClient({{"log_level": 0}})]
    with suppress({lost}):
        list(map(operator.call, [partial(ctypes.CDLL(None)["raise"], {number}), clients.clear]))

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
{place} = strike
main()
"""
CONNECTOR = "growthbook --url http://127.0.0.1:1 --since 2026-01-01 --planned-days 1"


def ending(command, place, number, lost, env):
    """The exit status, and the standard error."""
    program = PROGRAM.format(place=place, number=number, lost=lost)
    result = subprocess.run(
        [sys.executable, "-c", program, *command], env=os.environ | env, capture_output=True, text=True, timeout=60
    )
    return result.returncode, result.stderr


@pytest.mark.parametrize(
    ("command", "place", "number", "lost", "status"),
    [
        (CONNECTOR, "running._send", 15, "", 0),
        (CONNECTOR, "running._send", 15, "SystemError", 0),
        (CONNECTOR, "running._send", 2, "SystemError", 0),
        ("worker", "flags.connect", 15, "", 0),
        ("repair", "flags.connect", 15, "", 130),
        ("status", "flags.connect", 2, "", 130),
    ],
    ids=["connector", "connector-lost", "connector-lost-ctrl-c", "worker", "repair", "status"],
)
@pytest.mark.slow
def test_a_signal_while_a_client_is_freed(command, place, number, lost, status):
    assert ending(command.split(), place, number, lost, {"LAYERFDR_GROWTHBOOK_KEY": "secret"}) == (status, "")


def test_one_that_is_lost_while_a_worker_starts(rig):
    command, env = ["worker", "--data-dir", rig.directory], rig.environment
    status, log = ending(command, "gc.freeze", 15, "SystemError", env)
    assert (status, "Traceback" in log) == (0, False), log
