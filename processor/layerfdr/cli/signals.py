"""Ending on a signal, wherever it lands.

A confluent-kafka client looks for signals while it is being freed, where Python can raise nothing. The
KeyboardInterrupt then comes out later as the cause of a SystemError, or is lost.
"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class _Interrupt:
    received = False

    def __call__(self, *arguments: object) -> None:
        self.received = True
        raise KeyboardInterrupt


_interrupt = _Interrupt()


def end_like_ctrl_c() -> None:
    """Make SIGTERM and a closed terminal unwind the stack, so that children are stopped in order."""
    signal.signal(signal.SIGTERM, _interrupt)
    for name in ("SIGINT", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)


def raise_lost_interrupt() -> None:
    """For a command that has freed a Kafka client, and would otherwise go on after a signal."""
    if _interrupt.received:
        raise KeyboardInterrupt


@contextmanager
def interrupts_unwrapped() -> Iterator[None]:
    try:
        yield
    except SystemError as error:
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


@contextmanager
def until_signalled() -> Iterator[None]:
    """For a command to which a signal is the ordinary end."""
    end_like_ctrl_c()
    with suppress(KeyboardInterrupt), interrupts_unwrapped():
        yield
