"""From a value's bytes to the JSON object in it."""

import base64
import re
from itertools import accumulate
from typing import Any

import msgspec

from layerfdr.common.limits import MAX_NESTING, MAX_RECORD_BYTES
from layerfdr.errors import Refusal, shown

_BOM = b"\xef\xbb\xbf"
_STARTS_AS_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*[{[]\s*["{}\]]')
_NOT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^][{}"]++', re.DOTALL)


def unwrap(value: bytes | None) -> dict[str, Any]:
    """The JSON object in a value, out of any Schema Registry framing, BOM and CloudEvent."""
    if not value:
        raise Refusal("malformed", "the record has no value")
    if len(value) > MAX_RECORD_BYTES:
        raise Refusal("too_large", f"the record has {len(value)} bytes; the limit is {MAX_RECORD_BYTES}")
    try:
        fields = _object(value[5:] if value[0] == 0 else value)
    except Refusal as refusal:
        if refusal.code == "malformed" and (name := _binary_format(value)):
            raise Refusal(
                "malformed", f"the record looks like {name}, and only JSON is read; use a JSON serializer"
            ) from None
        raise
    if "specversion" not in fields:
        return fields
    if isinstance(data := fields.get("data"), dict):
        return data
    if isinstance(data, str):
        return _object(data.encode())
    try:
        return _object(base64.b64decode(fields["data_base64"], validate=True))
    except Refusal:
        raise
    except (KeyError, TypeError, ValueError):
        raise Refusal("malformed", "the CloudEvent has no JSON object in data or data_base64") from None


def _binary_format(value: bytes) -> str | None:
    """Of a value that is not a JSON object."""
    if value[0] == 0 and len(value) > 5 and not _STARTS_AS_JSON.match(value, 5):
        return f"Avro or Protobuf in Schema Registry's framing (schema {int.from_bytes(value[1:5])})"
    return "Avro" if value.startswith((b"Obj\x01", b"\xc3\x01")) else None


def _object(text: bytes) -> dict[str, Any]:
    if too_deep(text):
        raise Refusal("too_large", f"the record is nested more than {MAX_NESTING} levels deep")
    try:
        fields = msgspec.json.decode(text.removeprefix(_BOM))
    except ValueError as error:
        raise Refusal("malformed", f"the record is not valid JSON in UTF-8 ({error})") from None
    if not isinstance(fields, dict):
        raise Refusal("malformed", f"the record must be a JSON object, not {shown(fields)}")
    return fields


def too_deep(text: bytes) -> bool:
    if text.count(b"{") + text.count(b"[") <= MAX_NESTING:
        return False
    steps = (1 if bracket in b"[{" else -1 for bracket in _NOT_BRACKETS.sub(b"", text))
    return any(depth > MAX_NESTING for depth in accumulate(steps))
