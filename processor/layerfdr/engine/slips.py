"""Warnings about records that are legal, but most likely mistakes. They change no record's meaning.

The checks come before the record is applied. Those that need the session's past get it as `Known`: from the session
itself where that is at hand, and otherwise from what the sender has sent.
"""

from collections import OrderedDict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any, Literal, NamedTuple

from layerfdr.engine.memos import unpack_ended
from layerfdr.engine.plans.looking import look_fingerprint
from layerfdr.engine.plans.validation import evidence_in
from layerfdr.engine.records import Experiment, Hypothesis, Look, Open, Plan, Record, Result, unwrap
from layerfdr.engine.records.parsing import has_only_known_fields
from layerfdr.engine.register import Register
from layerfdr.engine.validation import evidence_fingerprint_of
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.stats.diagnostics.p_values import warn
from layerfdr.stats.evidence import Alternative
from layerfdr.stats.policies import BY_TENTHS
from layerfdr.stats.rules.portfolio import RESERVE, Portfolio

Kind = Literal[
    "field", "no_evidence", "no_progress", "progress", "ignored", "restated", "behind", "side", "weights", "groups"
]
_GREATEST_PROGRESS = 3
#: Of a record's unknown fields, only so many are compared with the known ones.
_COMPARED = 20
#: Usual names that look too little like ours.
_ABBREVIATED = {
    **dict.fromkeys(("p", "pval", "p_val"), "p_value"),
    **dict.fromkeys(("se", "stderr", "standard_error"), "std_error"),
    **dict.fromkeys(("z_score", "zscore"), "z"),
    "stop": "stopped",
    "side": "alternative",
}
_INTERNAL = ("unusable_groups", "waived")


class Slip(NamedTuple):
    kind: Kind
    message: str


class Past(NamedTuple):
    """Of an experiment: the furthest progress that it has had, and the fingerprints of the evidence there."""

    progress: float
    fingerprints: Collection[int]
    ended: bool
    sides: Mapping[str, Alternative] = {}


class Known(NamedTuple):
    layers: Collection[str] | None = None
    past: Past | None = None
    #: H in `portfolio`'s level; at its least, if the session is not at hand.
    horizon: float = RESERVE


def known_in(register: Register | None, record: Record) -> Known:
    if register is None:
        return Known()
    if not isinstance(record, Experiment | Plan | Look):
        return Known(register.settings.layers)
    past = None
    if running := register.running.get(record.experiment):
        past = Past(running.progress, {running.fingerprint} - {0}, False, running.sides)
    elif memo := register.ended.get(record.experiment):
        ended = unpack_ended(memo)
        past = Past(ended.progress, ended.fingerprints, True)
    horizons = [rule.horizon() for rule in register.procedure.rules if isinstance(rule, Portfolio)]
    return Known(register.settings.layers, past, min(horizons, default=RESERVE))


class Sent:
    """For a sender that cannot read the session. It remembers its latest sessions and experiments."""

    _REMEMBERED = 10_000

    def __init__(self) -> None:
        self._layers: OrderedDict[str, Collection[str]] = OrderedDict()
        self._pasts: OrderedDict[tuple[str, str], Past] = OrderedDict()

    def known(self, record: Record) -> Known:
        """As it was before this record, which is noted as sent."""
        if isinstance(record, Open):
            self._remember(self._layers, record.session, record.settings.layers)
        layers = self._layers.get(record.session or "")
        if not isinstance(record, Experiment | Look):
            return Known(layers)
        past, progress = self._pasts.get(key := (record.session, record.experiment)), record.progress or 0.0
        ends = record.stopped or progress >= 1
        if past is None or (not past.ended and (ends or progress > past.progress)):
            self._remember(self._pasts, key, Past(progress, {_fingerprint(record)} - {0}, ends))
        return Known(layers, past)

    def _remember(self, memory: OrderedDict[Any, Any], key: object, value: object) -> None:
        memory[key] = value
        if len(memory) > self._REMEMBERED:
            memory.popitem(last=False)


def warn_of(slips: Iterable[Slip]) -> None:
    """For Python callers."""
    for slip in slips:
        warn(slip.message)


def slips_in_value(record: Record, value: bytes) -> Iterator[Slip]:
    """Those that only the JSON shows."""
    if not isinstance(record, Hypothesis | Experiment):
        return
    may_lack_progress = isinstance(record, Experiment) and record.stopped and record.progress == 1
    if not may_lack_progress and has_only_known_fields(value, type(record)):
        return
    fields = unwrap(value)
    yield from _misspelt(fields, type(record))
    if isinstance(record, Experiment):
        shapes = islice(dict.fromkeys(tuple(result) for result in fields.get("results") or ()), _COMPARED)
        yield from dict.fromkeys(slip for names in shapes for slip in _misspelt(names, Result))
        if fields.get("progress") is None:
            yield from without_progress(record)


def without_progress(record: Experiment) -> Iterator[Slip]:
    """For a record whose sender gave none."""
    if record.stopped and not record.always_valid and any(map(_has_evidence, record.results)):
        yield Slip(
            "no_progress",
            f"{_named(record)} is stopped with evidence but no progress, so this counts as its planned final look. "
            "If it stopped early, that voids the guarantee: say how far it got",
        )


def slips_in(record: Record, known: Known) -> Iterator[Slip]:
    if isinstance(record, Hypothesis):
        yield from groups_beyond(known.layers, record.groups)
    elif isinstance(record, Experiment):
        yield from _of_experiment(record, known)
    elif isinstance(record, Plan) and known.past is None:
        yield from groups_beyond(known.layers, record.groups | {name: "" for m in record.metrics for name in m.groups})
    if isinstance(record, Experiment | Look) and any(map(_has_evidence, record.results)):
        yield from _of_evidence(record, known.past)


def is_a_row(groups: object) -> bool:
    """polars gives a frame's row as a dict, whose other columns were never meant as groups."""
    return isinstance(groups, dict) and ("id" in groups or any(isinstance(cell, float) for cell in groups.values()))


def groups_beyond(layers: Collection[str] | None, groups: Collection[str]) -> Iterator[Slip]:
    if layers is not None and (others := [name for name in groups if name not in layers]):
        yield Slip(
            "groups",
            f"groups has {shown(others[0])}, which is no layer of the session, so no error rate is held for it"
            + (_nearest(others[0], tuple(layers)) or f"; its layers are {', '.join(layers) or 'none'}"),
        )


def _of_experiment(record: Experiment, known: Known) -> Iterator[Slip]:
    name, results, past = _named(record), record.results, known.past
    if record.progress > _GREATEST_PROGRESS and not (past and past.ended):
        cause = f"{name} has progress {record.progress:g}, which ends it. Progress is a share of the plan: half is 0.5"
        yield Slip("progress", cause)
    if past:
        for result in results:
            if result.alternative and (side := past.sides.get(result.id, result.alternative)) != result.alternative:
                cause = f"{name} tests {shown(result.id)} as {side}, its first side, and not as {result.alternative}"
                yield Slip("side", cause)
                break
        return
    if record.progress >= 1 and not record.stopped and not any(map(_has_evidence, results)):
        cause = f"{name} ends with no discovery, since this final record has no evidence. A start needs progress 0"
        yield Slip("no_evidence", cause)
    total = sum(result.weight or 1.0 for result in results)
    if total > max(known.horizon, len(results)):
        yield Slip(
            "weights",
            f"the weights of {name} add up to {total:g}, so it takes up to {total / (known.horizon + total):.0%} of "
            "the session's budget, and lowers the levels of all that follow. A usual weight is 1",
        )
    yield from groups_beyond(known.layers, record.groups | {name: "" for each in results for name in each.groups})


def _of_evidence(record: Experiment | Look, past: Past | None) -> Iterator[Slip]:
    name, progress, reached = _named(record), record.progress or 0.0, past.progress if past else 0.0
    if past and past.ended:
        if progress > past.progress:
            cause = f"{name} has ended at progress {past.progress:.3g}, so later looks are ignored"
            yield Slip("ignored", cause)
    elif (isinstance(record, Experiment) and record.always_valid) or progress >= 1:
        return
    elif not progress:
        yield Slip("ignored", f"the evidence of {name} at progress 0 is ignored; a look needs progress above 0")
    elif past and progress < past.progress:
        yield Slip(
            "behind",
            f"the look at {name} at progress {progress:.3g} is ignored, since it has had one at {past.progress:.3g}. "
            "If its planned length has changed, go back to the first: it is fixed at the start",
        )
    elif past and progress == past.progress:
        if past.fingerprints and _fingerprint(record) not in past.fingerprints:
            cause = f"{name} has had a look at progress {progress:.3g} with other evidence. The first one stands"
            yield Slip("restated", cause)
    elif isinstance(record, Experiment) and record.stopped and not BY_TENTHS.share(progress, reached):
        cause = f"{name} stops at progress {progress:.3g}, and this evidence is ignored, since it reaches no new tenth"
        yield Slip("ignored", cause)


def _misspelt(fields: Collection[str], kind: type[Hypothesis | Experiment | Result]) -> Iterator[Slip]:
    """A field that stands beside the one that it is like, as `q_value` beside `p_value`, is the sender's own."""
    known = kind.__struct_fields__
    unwanted = {*_INTERNAL, *fields, *(("z", "e_value", "std_error") if "p_value" in fields else ())}
    lacking = tuple(name for name in known if name not in unwanted)
    for name in [name for name in fields if name not in known][:_COMPARED]:
        if nearest := _nearest(_ABBREVIATED.get(name.lower(), name[:100]), lacking):
            yield Slip("field", f"the field {shown(name)} is unknown, and is ignored{nearest}")


@lru_cache(maxsize=256)
def _nearest(name: str, known: tuple[str, ...]) -> str:
    """Only a close likeness counts, since senders may add fields of their own."""
    return suggestion(name, known, likeness=0.75)


def _has_evidence(result: Any) -> bool:
    return any(getattr(result, field, None) is not None for field in ("p_value", "z", "std_error", "e_value"))


def _fingerprint(record: Experiment | Look) -> int:
    """0 for a record that will be refused."""
    try:
        if isinstance(record, Look):
            return look_fingerprint(evidence_in(record))
        return evidence_fingerprint_of(record)
    except Refusal:
        return 0


def _named(record: Experiment | Look) -> str:
    return f"experiment {shown(record.experiment)}"
