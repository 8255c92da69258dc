"""Where rows wait that need not fit in memory."""

import sqlite3
from typing import Any


def scratch_database(schema: str = "", **options: Any) -> sqlite3.Connection:
    """A temporary file, which SQLite removes however the process ends. Any thread may use it, or close it."""
    db: sqlite3.Connection = sqlite3.connect("", check_same_thread=False, **options)
    db.executescript(schema)
    return db
