from pkgutil import resolve_name

import pytest

from layerfdr.streaming.worker.internals import PRIVATE_NAMES


@pytest.mark.parametrize(("owner", "name"), [(owner, name) for owner, names in PRIVATE_NAMES.items() for name in names])
def test_each_private_name_exists_in_the_pinned_release(owner, name):
    """An override of a method that has been renamed would silently never run."""
    assert name in dir(resolve_name(owner))
