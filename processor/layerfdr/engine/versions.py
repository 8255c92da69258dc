"""Formats. One number is the version of all that layerfdr stores, and of what it makes of a record.

`meanings.py` says how the formats differ in the second.
"""

from layerfdr.errors import StateError

#: 1 is release 0.1.0, 2 is release 0.2.0, and 3 is release 0.3.0.
FORMAT = 3


def check_format(found: object, what: str) -> None:
    """Refuse stored state unless this release can read its format."""
    if type(found) is not int or found < 1:
        raise StateError(f"{what} has no format version: it is damaged, or layerfdr did not write it")
    if found > FORMAT:
        raise StateError(
            f"{what} has format {found}, which is newer than this release reads ({FORMAT}). Upgrade layerfdr."
        )
