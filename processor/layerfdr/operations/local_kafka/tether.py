"""A child process that cannot outlive its parent, even if the parent is killed.

The child starts as this script. It forks a watcher, then becomes the command. The watcher waits on a pipe that
only the parent holds open, and kills the command when the pipe closes, as it does however the parent ends.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path


class Tethered:
    def __init__(
        self, command: Sequence[str], log: Path, cwd: Path | None = None, environment: Mapping[str, str] | None = None
    ) -> None:
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-I", "-S", __file__, *command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=cwd,
                env=environment,
                start_new_session=True,  # Ctrl-C goes to the parent, which stops its children in order
            )

    def stop(self, patience: float = 30) -> None:
        """Ask the command to end, and kill it if it has not after `patience` seconds."""
        try:
            self.process.terminate()
            self.process.wait(patience)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.process.kill()
            self.process.wait()
            if self.process.stdin:
                self.process.stdin.close()


def _become(command: list[str]) -> None:
    child = os.getpid()
    if os.fork() == 0:
        sys.stdin.buffer.read()
        if os.getppid() == child:  # otherwise it has ended, and its id may be another's by now
            os.kill(child, signal.SIGKILL)
        return
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.execv(command[0], command)


if __name__ == "__main__":
    _become(sys.argv[1:])
