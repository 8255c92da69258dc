"""A memo is what stays of a decided hypothesis or an ended experiment: enough to tell a retry from a second look."""

from collections.abc import Sequence, Sized
from struct import Struct

import msgspec
from xxhash import xxh3_64_intdigest

from layerfdr.engine.decision import Decision
from layerfdr.errors import Refusal, shown

#: A fingerprint of its evidence and groups, and its seq, negative unless it was a discovery.
MEMO = Struct("<Qq")
_pack = msgspec.msgpack.Encoder(order="deterministic").encode


def fingerprint(facts: object) -> int:
    return xxh3_64_intdigest(_pack(facts))


def recall(id: str, memo: bytes, fingerprint: int) -> tuple[int, bool]:
    """The seq and the outcome of an id that has come again, unless it has come with other evidence."""
    first_fingerprint, seq = MEMO.unpack(memo)
    if first_fingerprint != fingerprint:
        raise Refusal(
            "conflicting_id",
            f"id {shown(id)} was decided already (seq {abs(seq)}) with other evidence or groups; "
            "a second look at the same test would void the guarantee",
        )
    return abs(seq), seq > 0


def evidence_fingerprint(evidence: Sized) -> int:
    """Never 0 unless there is no evidence, and small enough for any reader of a snapshot's JSON."""
    return fingerprint(evidence) >> 11 | 1 if evidence else 0


class Ended(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """The memo of an experiment."""

    #: Of the record that ended it.
    progress: float = 0.0
    #: Of that record's evidence, and of an earlier look's at the same progress, as when a bare stop follows it.
    fingerprints: list[int] = []
    #: Of a one-shot experiment, so that a repeat can be told its outcomes: its first seq, a hash of its ids in
    #: order, and a bit for each, from the lowest, that is set for a discovery.
    one_shot: tuple[int, int, bytes] | None = None
    #: Of an experiment that a plan started: what retracting it needs, which `plans/state.py` defines.
    plan: bytes | None = None

    def pack(self) -> bytes:
        return _pack(self)


unpack_ended = msgspec.msgpack.Decoder(Ended).decode


def check_after_end(name: str, ended: Ended, progress: float, fingerprint: int) -> None:
    """Platforms go on reporting after the end, so only a contradiction of the ending record is refused."""
    if fingerprint and progress == ended.progress and fingerprint not in ended.fingerprints:
        raise Refusal(
            "conflicting_id",
            f"experiment {shown(name)} has ended at progress {progress:g} with other evidence; "
            "a second version of its last look would void the guarantee",
        )


def one_shot_memo(ids: Sequence[str], decisions: Sequence[Decision]) -> tuple[int, int, bytes]:
    bits = sum([1 << index for index, decision in enumerate(decisions) if decision.discovery])
    return decisions[0].seq, _order(ids), bits.to_bytes((bits.bit_length() + 7) // 8)


def recall_one_shot(memo: bytes, progress: float, fingerprint: int, ids: Sequence[str]) -> list[tuple[str, int, bool]]:
    """Each id with its seq and outcome, if this is a one-shot experiment's record again."""
    ended = unpack_ended(memo)
    same = progress == ended.progress and [fingerprint] == (ended.fingerprints or [0])
    if not (same and ended.one_shot and ended.one_shot[1] == _order(ids)):
        return []
    first, bits = ended.one_shot[0], int.from_bytes(ended.one_shot[2])
    return [(id, first + index, bool(bits >> index & 1)) for index, id in enumerate(ids)]


def _order(ids: Sequence[str]) -> int:
    return fingerprint(ids) >> 32
