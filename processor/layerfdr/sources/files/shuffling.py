"""`--shuffle`: an order that follows from the ids and a seed alone, and so cannot depend on the results."""

from hashlib import sha256
from operator import itemgetter
from typing import Any

import msgspec

from layerfdr.engine.records import unwrap
from layerfdr.engine.records.strict import STRICT_TYPES
from layerfdr.errors import Refusal


def drawn(value: bytes, seed: int, is_row: bool) -> tuple[bytes, bytes]:
    """A record's random sort key, and the record with its results sorted by their own keys.

    An experiment moves as a whole, and its records keep their order. A table's rows have yet to be gathered into those.
    """
    try:
        fields = unwrap(value)
    except Refusal:  # it will be refused wherever it stands
        return b"", value
    if fields.get("type") in (*STRICT_TYPES,):  # a plan's own order is fixed before any result
        return _lot(seed, fields.get("experiment")), value
    if fields.get("type") != "experiment":
        return _lot(seed, fields.get("id")), value
    name, results = fields.get("experiment"), fields.get("results")
    lot = _lot(seed, name)
    if not (isinstance(results, list) and results and all(isinstance(result, dict) for result in results)):
        return lot, value
    lots = sorted(((_lot(seed, f"{name}/{result.get('id')}"), result) for result in results), key=itemgetter(0))
    return lot + lots[0][0] * is_row, msgspec.json.encode(fields | {"results": [result for _, result in lots]})


def _lot(seed: int, name: Any) -> bytes:
    return sha256(f"{seed}:{name}".encode()).digest()[:8]
