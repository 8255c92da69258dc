"""What is remembered of a hypothesis once it is decided: enough to tell a retry from a second look."""

from struct import Struct

import msgspec
from xxhash import xxh3_64_intdigest

from layerfdr.errors import Refusal, shown

#: A fingerprint of its evidence and groups, and its seq, negative unless it was a discovery.
MARK = Struct("<Qq")
_pack = msgspec.msgpack.Encoder().encode


def fingerprint(facts: object) -> int:
    return xxh3_64_intdigest(_pack(facts))


def recall(id: str, mark: bytes, fingerprint: int) -> tuple[int, bool]:
    """The seq and the outcome of an id that has come again, unless it has come with other evidence."""
    first_fingerprint, seq = MARK.unpack(mark)
    if first_fingerprint != fingerprint:
        raise Refusal(
            "conflicting_id",
            f"id {shown(id)} was decided already (seq {abs(seq)}) with other evidence or groups; "
            "a second look at the same test would void the guarantee",
        )
    return abs(seq), seq > 0
