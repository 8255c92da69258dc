import json
import logging

import pytest

from layerfdr.notify import delivery
from layerfdr.notify.destinations.chat import Chat
from tests.support.cli import run
from tests.support.postgres import PASSWORD, postgres, postgres_url  # noqa: F401
from tests.support.receivers import SECRET, TOKEN, Receiver


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Short waits, and none of the command's logging or signal handlers left behind."""
    monkeypatch.setenv("LAYERFDR_WEBHOOK_SECRET", SECRET)
    monkeypatch.setattr(delivery, "FIRST_WAIT", 0.01)
    monkeypatch.setattr(Chat, "pause", 0)
    monkeypatch.setattr("layerfdr.cli.commands.notify.end_like_ctrl_c", lambda: None)
    monkeypatch.setattr(logging.root, "handlers", [])
    levels = {log: log.level for log in map(logging.getLogger, ("", "layerfdr", "layerfdr.streaming.worker.internals"))}
    yield
    logging.captureWarnings(False)
    for log, level in levels.items():
        log.setLevel(level)


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server


class Job:
    """A state file, and `notify --once` on it."""

    def __init__(self, state):
        self.state = state

    def decide(self, *records):
        lines = "\n".join(json.dumps({"session": "s"} | record) for record in records)
        return [json.loads(line) for line in run("decide", "-", "--state", self.state, input=lines).stdout.splitlines()]

    def notify(self, *arguments, status=0):
        """What it logs, which is checked for secrets."""
        result = run("notify", "--state", self.state, "--once", "--log-level", "debug", *arguments, status=status)
        assert not [secret for secret in (TOKEN, PASSWORD, SECRET[6:]) if secret in result.output]
        return result.stderr


@pytest.fixture
def job(tmp_path):
    return Job(tmp_path / "budget.json")
