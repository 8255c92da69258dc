"""Which package may import which. The contracts are in pyproject.toml."""

import subprocess
import sys
from pathlib import Path

from tests.support import ROOT


def test_imports_go_one_way():
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
