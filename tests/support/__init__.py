"""What several test modules share."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERFDR = [sys.executable, "-m", "layerfdr"]


def real_data(name):
    """A real stream. These are not the project's to distribute, so they lie outside it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the real stream {name} is not beside this checkout")
    return path


def wait_for(condition, what, seconds=60, pause=0.05):
    """Returns what `condition` gives, once that is true."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(pause)
    return result


def layerfdr(*arguments, env=None, **options):
    """Runs the command as a user would."""
    options = {"capture_output": True, "text": True, "timeout": 120, **options}
    return subprocess.run([*LAYERFDR, *map(str, arguments)], env=os.environ | (env or {}), check=False, **options)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]
