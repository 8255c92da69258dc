"""File descriptors. Running out shows as a broken disk or an absent broker, so the limit is checked first."""

import resource
from contextlib import suppress

from layerfdr.errors import LayerFDRError

#: A partition has a producer, a RocksDB and at first a reader. More brokers and more data add to it.
_PER_PARTITION, _BESIDES = 14, 64
_REMEDY = "Raise the limit on open files (`ulimit -n`, or LimitNOFILE under systemd), or add workers."


def raise_limit() -> None:
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with suppress(ValueError, OSError):  # macOS refuses its own hard limit
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def check_limit(partitions: int) -> None:
    limit, need = resource.getrlimit(resource.RLIMIT_NOFILE)[0], _BESIDES + _PER_PARTITION * partitions
    if 0 <= limit < need:
        raise LayerFDRError(
            f"{partitions} partitions need {need} file descriptors, and the limit is {limit}. {_REMEDY}"
        )


def explained(error: BaseException) -> BaseException:
    """One clear error for running out of descriptors, for which each library has its own exception."""
    if "too many open files" in str(error).lower():
        return LayerFDRError(f"the worker has run out of file descriptors ({error}). {_REMEDY}")
    return error
