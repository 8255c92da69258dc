"""From bytes to input records. Any bytes give a record; those that are no use give an `Unusable`."""

import msgspec

from layerfdr.common.limits import MAX_NAME_BYTES, MAX_RECORD_BYTES
from layerfdr.engine.records.envelopes import too_deep, unwrap
from layerfdr.engine.records.fields import from_fields
from layerfdr.engine.records.kinds import Experiment, Hypothesis, Look, Record, Unusable
from layerfdr.errors import Refusal

_decode_plain = msgspec.json.Decoder(Hypothesis).decode
_decode_experiment = msgspec.json.Decoder(Experiment).decode
_decode_look = msgspec.json.Decoder(Look).decode


def parse(value: bytes | None, key: bytes | None = None) -> Record:
    """A plain hypothesis, experiment or look decodes in one compiled call. All else is tidied into the same form."""
    if value and len(value) <= MAX_NAME_BYTES:
        try:
            hypothesis = _decode_plain(value)
        except (ValueError, RecursionError):
            pass
        else:
            if hypothesis.session and (hypothesis.meta is None or not too_deep(value)):
                return hypothesis
    if value and len(value) <= MAX_RECORD_BYTES:
        try:
            experiment = _decode_experiment(value)
        except (ValueError, RecursionError):
            pass
        else:
            if all(result.meta is None for result in experiment.results) or not too_deep(value):
                return experiment
        try:
            return _decode_look(value)
        except (ValueError, RecursionError):
            pass
    try:
        fields = unwrap(value)
    except Refusal as refusal:
        return Unusable(None, refusal)
    return from_fields(fields, key)


def has_only_known_fields(value: bytes, kind: type[Hypothesis | Experiment]) -> bool:
    """A quick test, which some records with only known fields fail too."""
    try:
        (_decode_plain if kind is Hypothesis else _decode_experiment)(value)
    except (ValueError, RecursionError):
        return False
    return True
