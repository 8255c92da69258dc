"""What several test modules share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def real_data(name):
    """A real stream. These are not the project's to distribute, so they lie outside it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the real stream {name} is not beside this checkout")
    return path
