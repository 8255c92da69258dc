"""One field's value, checked for its type."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import msgspec

from layerfdr.common.limits import MAX_RECORD_BYTES
from layerfdr.errors import Refusal, shown, suggestion


def without_numpy(value: Any) -> Any:
    """NumPy's scalars, which reach the library, as Python's."""
    return value.item() if getattr(value, "shape", None) == () else value


def checked_number(value: Any, what: str) -> float:
    if type(value) is float:
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise Refusal("invalid_field", f"{what} must be a number, not {shown(value)}")
    try:
        return float(value)
    except OverflowError:
        raise Refusal("invalid_field", f"{what} is too large a number") from None


def checked_switch(value: Any, what: str) -> bool:
    if not isinstance(value := without_numpy(value), bool | None):
        raise Refusal("invalid_field", f"{what} must be true or false, not {shown(value)}")
    return bool(value)


def one_of(value: Any, what: str, choices: Sequence[str]) -> Any:
    if not isinstance(value, str) or value not in choices:
        cause = f"{what} must be {', '.join(choices)}, not {shown(value)}"
        raise Refusal("invalid_field", cause + suggestion(value, choices))
    return str(value)


def checked_meta(meta: Any) -> Any:
    """A decision echoes it, and numbers may come out longer than they went in."""
    if meta is not None:
        try:
            size = len(msgspec.json.encode(meta))
        except (TypeError, ValueError, RecursionError) as error:
            raise Refusal("invalid_field", f"meta cannot be written as JSON ({error})") from None
        if size > MAX_RECORD_BYTES:
            raise Refusal("too_large", f"meta has {size} bytes; the limit is {MAX_RECORD_BYTES}")
    return meta
