"""What a record may hold. Together these keep every output under a broker's default limit of 1 MB."""

from layerfdr.errors import Code, Refusal, shown

MAX_RECORD_BYTES = 256 * 1024
MAX_LAYERS = 32
MAX_NAME_BYTES = 1024
MAX_NESTING = 32
MAX_RESULT_META_BYTES = 4096
#: In one session's running experiments, unplanned ids included.
MAX_UNDECIDED = 100_000
#: Each decision repeats its names, so a small record can call for gigabytes. A `close` must fit in one transaction.
MAX_DECISION_BYTES = 256 * 2**20


def as_name(value: object, what: str, code: Code = "invalid_field") -> str:
    """The name of a session, hypothesis, layer or group. An integer counts as its decimal text."""
    if type(value) is int:
        if value.bit_length() > 4 * MAX_NAME_BYTES:
            raise Refusal("too_large", f"{what} has more than {MAX_NAME_BYTES} digits")
        value = str(value)
    if value is None or value == "":
        raise Refusal(code, f"{what} is missing")
    if not isinstance(value, str):
        raise Refusal(code, f"{what} must be a string or an integer, not {shown(value)}")
    try:
        size = len(value.encode())
    except UnicodeEncodeError:
        raise Refusal(code, f"{what} is not valid Unicode: {shown(value)}") from None
    if size > MAX_NAME_BYTES:
        raise Refusal("too_large", f"{what} has {size} bytes; the limit for a name is {MAX_NAME_BYTES}")
    return str(value)
