"""A worker with one fault wired in: `python faulty_worker.py POINT NTH ACTION [layerfdr's arguments]`.

The NTH time that it reaches POINT it prints "FAULT", then dies (kill), freezes (stop), hangs that thread
(hang), or from then on loses every fifth span (drop). The product itself has no such hooks.
"""

import itertools
import os
import signal
import sys
import threading

from layerfdr.cli import main
from layerfdr.streaming.commit.transactions import Transactions
from layerfdr.streaming.store.store import Store
from layerfdr.streaming.worker.spans import Inbox

#: Each point follows the return of a method.
POINTS = {
    "fenced": (Transactions, "fence"),
    "recovering": (Store, "restore"),
    "loaded": (Store, "load"),
    "decided": (Store, "collect"),
    "sent": (Transactions, "send"),
    "sent-decisions": (Transactions, "send"),
    "committed": (Transactions, "commit"),
    "stored": (Store, "write"),
}


def counts(point, outputs=None, state=None, *rest):
    """A batch of forwards alone, or of no records, has written nothing to the changelog before its commit."""
    if point == "sent":
        return bool(state)
    return point != "sent-decisions" or bool(outputs.decisions)


def strike_at(point, nth, action):
    owner, name = POINTS[point]
    original, calls = getattr(owner, name), itertools.count(1)

    def method(self, *arguments):
        result = original(self, *arguments)
        if counts(point, *arguments) and next(calls) == nth:
            if name == "send":
                self._producer.flush()  # so that the broker holds records that must never be seen
            print("FAULT", point, threading.current_thread().name, file=sys.stderr, flush=True)
            if action == "hang":
                threading.Event().wait()
            # To this very thread: sent to the process, it could let this thread run on into the commit.
            signal.pthread_kill(threading.get_ident(), signal.SIGKILL if action == "kill" else signal.SIGSTOP)
        return result

    setattr(owner, name, method)


def drop_spans():
    original, calls = Inbox.put, itertools.count()

    def put(self, span):
        if span.records and next(calls) % 5 == 0:
            os.write(2, b"FAULT dropped\n")
        else:
            original(self, span)

    Inbox.put = put


if __name__ == "__main__":
    point, nth, action, *arguments = sys.argv[1:]
    drop_spans() if action == "drop" else strike_at(point, int(nth), action)
    sys.argv[1:] = arguments
    main()
