"""What is remembered of a decided hypothesis or an ended experiment: enough to tell a retry from a second look."""

from collections.abc import Mapping
from struct import Struct

import msgspec
from xxhash import xxh3_64_intdigest

from layerfdr.errors import Refusal, shown

#: A fingerprint of its evidence and groups, and its seq, negative unless it was a discovery.
MARK = Struct("<Qq")
_pack = msgspec.msgpack.Encoder(order="deterministic").encode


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


def evidence_fingerprint(by_id: Mapping[str, object]) -> int:
    """Never 0 unless there is no evidence, and small enough for any reader of a snapshot's JSON."""
    return fingerprint(by_id) >> 11 | 1 if by_id else 0


class Ended(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """The mark of an experiment."""

    #: Of the record that ended it.
    progress: float
    #: Of that record's evidence, and of an earlier look's at the same progress, as when a bare stop follows it.
    fingerprints: list[int]

    def pack(self) -> bytes:
        return _pack(self)


_unpack_ended = msgspec.msgpack.Decoder(Ended).decode


def check_after_end(name: str, mark: bytes, progress: float, fingerprint: int) -> None:
    """Platforms go on reporting after the end, so only a contradiction of the ending record is refused."""
    ended = _unpack_ended(mark)
    if fingerprint and progress == ended.progress and fingerprint not in ended.fingerprints:
        raise Refusal(
            "conflicting_id",
            f"experiment {shown(name)} has ended at progress {progress:g} with other evidence; "
            "a second version of its last look would void the guarantee",
        )
