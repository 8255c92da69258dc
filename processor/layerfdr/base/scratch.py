"""Where rows wait while they are put in another order, so that a file of any size fits in memory."""

import sqlite3
from contextlib import closing


def scratch_database() -> "closing[sqlite3.Connection]":
    """A temporary file. The collector may close it from any thread, if its generator is dropped half way."""
    return closing(sqlite3.connect("", check_same_thread=False))
