"""The command line in this process, which is quicker, and on a terminal."""

import os
import pty
import subprocess
from contextlib import suppress

from click.testing import CliRunner

from layerfdr.cli import layerfdr
from tests.support import LAYERFDR


def run(*arguments, status=0, input=None):
    result = CliRunner().invoke(layerfdr, list(map(str, arguments)), input, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def on_terminal(*arguments, env=None):
    """All that the command writes to a terminal."""
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": "", "LC_ALL": "C.UTF-8"} | (env or {})
    with subprocess.Popen([*LAYERFDR, *map(str, arguments)], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # Linux's way of saying that the other end has closed
            while more := os.read(ours, 65536):
                shown += more
    os.close(ours)
    return shown.decode()
