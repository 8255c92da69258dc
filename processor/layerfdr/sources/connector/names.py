"""A platform's names, made to fit in a record."""

from collections.abc import Iterable

from xxhash import xxh3_64_hexdigest

from layerfdr.common.limits import MAX_NAME_BYTES
from layerfdr.sources.connector.platform import Experiment

#: Three such names and a link fit in a result's meta, even if JSON spells each character in six bytes.
_SHOWN_CHARACTERS = 150


def groups_of(experiment: Experiment, layers: Iterable[str]) -> dict[str, str]:
    """Those that all its results share."""
    return {layer: as_group(experiment.group(layer)) for layer in layers if layer != "metric"}


def as_group(value: object) -> str:
    """A name that is too long is cut, and a hash keeps it apart from others that begin alike."""
    if isinstance(value, list):
        value = ", ".join(sorted(map(str, value)))
    elif isinstance(value, bool):
        value = str(value).lower()
    whole = ("" if value is None else str(value)).strip().encode(errors="replace")
    if len(whole) <= MAX_NAME_BYTES:
        return whole.decode() or "(none)"
    return f"{whole[: MAX_NAME_BYTES - 20].decode(errors='ignore')}… {xxh3_64_hexdigest(whole)}"


def shortened(text: str, most: int = _SHOWN_CHARACTERS) -> str:
    return (text if len(text) <= most else text[: most - 1] + "…").encode(errors="replace").decode()
