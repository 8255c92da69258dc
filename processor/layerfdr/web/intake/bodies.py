"""A request's body: one record, a JSON array of them, or JSON Lines. Its shape is told from the body itself."""

from collections.abc import Sequence
from typing import Any

import msgspec

from layerfdr.common.limits import MAX_RECORD_BYTES
from layerfdr.engine.records import parse
from layerfdr.engine.slips import Sent, slips_in, slips_in_value
from layerfdr.engine.validation import check_for_any_session
from layerfdr.errors import LayerFDRError, Refusal

_MOST_NAMED = 1000
_as_one = msgspec.json.Decoder(msgspec.Raw).decode
_as_array = msgspec.json.Decoder(list[msgspec.Raw]).decode


class BadBody(LayerFDRError):
    def __init__(self, message: str, faults: Sequence[dict[str, Any]] = ()) -> None:
        super().__init__(message)
        #: Each has a record's `index`, from 0, and its refusal's `code` and `message`.
        self.faults = faults


def read_records(body: bytes, sent: Sent) -> tuple[list[tuple[str, bytes]], list[dict[str, Any]]]:
    """Each one's session and value, and the warnings. Raises `BadBody` if no session could take one of them."""
    parsed, records, faults = [], [], []
    for index, value in enumerate(_values(body.removeprefix(b"\xef\xbb\xbf").strip())):
        try:
            records.append((check_for_any_session(record := parse(value)), value))
            parsed.append(record)
        except Refusal as refusal:
            faults.append({"index": index, "code": refusal.code, "message": refusal.message})
            if len(faults) == _MOST_NAMED:
                break
    if faults:
        count = f"{len(faults):,}{' or more' * (len(faults) == _MOST_NAMED)}"
        first = f"record {faults[0]['index']}: {faults[0]['message']}"
        raise BadBody(f"nothing was sent, since {count} of the records cannot be used; {first}", faults)
    warnings = [
        {"index": index, "message": slip.message}
        for index, (record, (_, value)) in enumerate(zip(parsed, records, strict=True))
        for slip in (*slips_in_value(record, value), *slips_in(record, sent.known(record)))
    ]
    return records, warnings[:_MOST_NAMED]


def _values(body: bytes) -> list[bytes]:
    if not body:
        raise BadBody("the body is empty: send a record, a JSON array of them, or JSON Lines")
    if body.startswith(b"["):
        try:
            return [_compact(bytes(element)) for element in _as_array(body)]
        except (ValueError, RecursionError) as error:
            raise BadBody(f"nothing was sent, since the body starts a JSON array but is not one ({error})") from None
    try:
        _as_one(body)
    except (ValueError, RecursionError):
        lines = [line for line in map(bytes.strip, body.splitlines()) if line]
        return [body] if lines[0] == b"{" else lines  # one record over several lines has one fault, not one for each
    return [_compact(body)]


def _compact(value: bytes) -> bytes:
    """Indentation must not take a record over the limit."""
    return value if len(value) <= MAX_RECORD_BYTES else msgspec.json.format(value, indent=-1)
