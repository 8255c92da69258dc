"""`layerfdr`, which kills itself once Kafka has its first N records: doomed_connector.py N ARGUMENTS..."""

import os
import signal
import sys

from layerfdr.cli import main
from layerfdr.client import Publisher

left, send = int(sys.argv.pop(1)), Publisher.send_bytes


def send_or_die(publisher, session, value):
    """It dies with a record in hand, so a round is never complete."""
    global left
    if not left:
        publisher.flush()
        os.kill(os.getpid(), signal.SIGKILL)
    left -= 1
    send(publisher, session, value)


Publisher.send_bytes = send_or_die
main()
