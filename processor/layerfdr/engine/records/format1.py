"""What release 0.1.0 made of a record, so that a replay gives the outcomes that it gave.

It refused every record that a later release reads otherwise, so its dead letters show where it was at work.
"""

from layerfdr.engine.records.envelopes import unwrap
from layerfdr.engine.records.kinds import Hypothesis, Record, Unusable
from layerfdr.errors import Refusal


def as_in_format_1(record: Record, value: bytes | None) -> Record:
    if type(record) is Hypothesis or not record.session:
        return record
    fields = unwrap(value)
    if fields.get("type") == "experiment":
        return Unusable(record.session, Refusal("invalid_field", "release 0.1.0 took no experiments"))
    if fields.get("type") == "open" and (fields.get("method") == "portfolio" or "learn" in fields):
        refusal = Refusal("invalid_settings", "release 0.1.0 knew neither portfolio nor learn")
        return Unusable(record.session, refusal, is_open=True)
    return record
