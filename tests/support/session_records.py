"""Sessions' records for a changelog that a test writes itself."""

from layerfdr import Session
from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.formats import changelog


def head_record(name, tests=0, **fields):
    session = Session()
    for n in range(tests):
        session.test(n, 0.5)
    stored = changelog.SessionRecord(FORMAT, "open", 0, session.settings.to_json(), session.procedure.dump(), **fields)
    return changelog.SESSION + name.encode(), changelog.encode(stored)
