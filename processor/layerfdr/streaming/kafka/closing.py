"""Closing a consumer without waiting for ever.

Once librdkafka 2.16 has fetched a damaged batch, one close in a few thousand never returns. It fetches ahead, so
that can be a batch that nobody has asked for.
"""

import logging
import sys
from concurrent.futures import Future
from threading import Thread

from confluent_kafka import Consumer

log = logging.getLogger(__name__)

_SECONDS = 5.0
#: A group's member commits and leaves first, for which librdkafka allows a session timeout of 45 s.
_MEMBER_SECONDS = 50.0


def close_consumer(consumer: Consumer, in_group: bool = False) -> None:
    closed: Future[None] = Future()

    def close() -> None:
        try:
            consumer.close()
            closed.set_result(None)
        except Exception as error:
            closed.set_exception(error)

    if not _started(Thread(target=close, name="closing", daemon=True)):
        close()
    try:
        closed.result(seconds := _MEMBER_SECONDS if in_group else _SECONDS)
    except TimeoutError:
        log.warning("a Kafka consumer has not closed within %g s, and is left behind", seconds)


def _started(thread: Thread) -> bool:
    """While Python exits, a new thread never runs, or from 3.12 on is refused."""
    if sys.is_finalizing():
        return False
    try:
        thread.start()
    except RuntimeError:
        return False
    return True
