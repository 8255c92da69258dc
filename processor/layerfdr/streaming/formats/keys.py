"""The keys of the changelog's records. `changelog.py` says what each record holds."""

MANIFEST = b"manifest"
CHECKPOINT = b"checkpoint"
RECEIPT = b"receipt"
#: Those three belong to the partition. The other keys belong to a session, and start with their kind.
OF_THE_PARTITION = (MANIFEST, CHECKPOINT, RECEIPT)
SESSION = b"session/"
SEGMENT = b"segment/"
PART = b"experiment/"

#: A key's kind, its session, the number of its segment or experiment, and its part of that experiment.
Key = tuple[bytes, bytes, int, str]
_UNKNOWN: Key = b"", b"", 0, ""


def session_key(session: bytes) -> bytes:
    return SESSION + session


def segment_key(session: bytes, number: int) -> bytes:
    return b"%b%d/%b" % (SEGMENT, number, session)


def part_key(session: bytes, number: int, part: str) -> bytes:
    return b"%b%d/%b/%b" % (PART, number, part.encode(), session)


def read_key(key: bytes | None) -> Key:
    """The kind is empty unless one of the functions above can have made the key."""
    if not key:
        return _UNKNOWN
    if key.startswith(SESSION):
        return SESSION, key[len(SESSION) :], 0, ""
    try:
        if key.startswith(PART):
            _, digits, part, session = key.split(b"/", 3)
            found = PART, session, int(digits), part.decode()
        elif key.startswith(SEGMENT):
            _, digits, session = key.split(b"/", 2)
            found = SEGMENT, session, int(digits), ""
        else:
            return _UNKNOWN
    except ValueError:
        return _UNKNOWN
    return found if 0 <= found[2] < 2**63 else _UNKNOWN
