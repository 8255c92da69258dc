"""Receipts: a record's outcome, for an HTTP caller who waits for it, perhaps at another worker.

A record asks for one with the header `layerfdr.ticket`. Its partition's owner writes it to the changelog in the
same transaction as the decisions. Only the owner knows a repeat's first outcome, or the levels as they were
just after a record. All receipts have one key, so compaction removes them, and recovery passes over them.
"""

from collections.abc import Iterator
from math import inf
from typing import Any

import msgspec

from layerfdr.engine import Engine, Outcome, decisions_in
from layerfdr.engine.decision import Source
from layerfdr.engine.memos import recall_one_shot
from layerfdr.engine.plans.looking import verdicts_of
from layerfdr.engine.records import Experiment, Hypothesis, OfExperiment, Record
from layerfdr.engine.register import Register
from layerfdr.engine.slips import known_in, slips_in
from layerfdr.engine.validation import admit_experiment
from layerfdr.errors import Refusal
from layerfdr.streaming.formats.raw import Headers

TICKET = "layerfdr.ticket"
_LONGEST_TICKET = 64
#: An outcome beyond this is left out, and its caller is only told that the record was accepted.
_LARGEST_OUTCOME = 16 * 2**20
_PIECE_BYTES = 400_000

#: A ticket, a piece of its outcome's JSON, and whether that is the last piece.
Piece = tuple[bytes, bytes, bool]


def ticket_in(headers: Headers) -> bytes | None:
    return next((value for name, value in headers if name == TICKET and value and len(value) <= _LONGEST_TICKET), None)


def apply_with_receipt(engine: Engine, record: Record, source: Source) -> tuple[Outcome, bytes]:
    """The outcome, and its JSON. The warnings are worked out first, since they compare the record with its past."""
    session = engine.open.get(record.session or "")
    warnings = [slip.message for slip in slips_in(record, known_in(session.experiments if session else None, record))]
    outcome = engine.apply(record, source)
    text = msgspec.json.encode(_describe(engine, record, outcome) | ({"warnings": warnings} if warnings else {}))
    return outcome, text if len(text) <= _LARGEST_OUTCOME else b""


def _describe(engine: Engine, record: Record, outcome: Outcome) -> dict[str, Any]:
    fields: dict[str, Any] = {"decisions": decisions_in(outcome)}
    session = engine.open.get(record.session or "")
    if isinstance(outcome, Refusal):
        fields["refusal"] = {"code": outcome.code, "message": outcome.message}
    elif session and type(record) is Hypothesis and outcome is None:
        fields["decisions"] = [session.decide(record)]  # as a retry, which changes nothing
    elif session and type(record) is Experiment:
        name, ids = record.experiment, [result.id for result in record.results]
        if outcome is None and name not in session.experiments.running:
            fingerprint = admit_experiment(session.settings, record).fingerprint
            fields["decisions"] = [
                {
                    "session": session.name,
                    "experiment": name,
                    "id": id,
                    "seq": seq,
                    "discovery": found,
                    "reason": "retry",
                }
                for id, seq, found in recall_one_shot(
                    session.experiments.ended[name], record.progress, fingerprint, ids
                )
            ]
    if session and isinstance(record, OfExperiment) and not isinstance(outcome, Refusal):
        fields |= _standing(session.experiments, record)
    return fields


def _standing(register: Register, record: OfExperiment) -> dict[str, Any]:
    """The levels of an experiment that runs, and the verdicts that a plan's variants have, which a repeat gets too."""
    fields: dict[str, Any] = {}
    if running := register.running.get(record.experiment):
        fields["levels"] = {id: None if each.bound == inf else each.bound for id, each in running.planned.items()}
    if not isinstance(record, Experiment):
        fields["verdicts"] = verdicts_of(register, record.experiment)
    return fields


def in_pieces(outcomes: list[tuple[bytes, bytes]]) -> Iterator[list[Piece]]:
    """Each list fits in one record."""
    pieces: list[Piece] = []
    size = 0
    for ticket, text in outcomes:
        for start in range(0, len(text) or 1, _PIECE_BYTES):
            pieces.append((ticket, piece := text[start : start + _PIECE_BYTES], start + _PIECE_BYTES >= len(text)))
            size += len(ticket) + len(piece) + 16
            if size >= _PIECE_BYTES:
                yield pieces
                pieces, size = [], 0
    if pieces:
        yield pieces
