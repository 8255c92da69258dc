"""Sessions' records for a changelog that a test writes itself."""

from layerfdr import Session
from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.keys import SESSION


def head_record(name, tests=0, **fields):
    session = Session()
    for n in range(tests):
        session.test(n, 0.5)
    stored = changelog.SessionRecord(FORMAT, "open", 0, session.settings.to_json(), session.procedure.dump(), **fields)
    return SESSION + name.encode(), changelog.encode(stored)
