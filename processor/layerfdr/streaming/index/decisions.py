"""A session's past decisions, from the decisions topic."""

import time
from collections.abc import Iterator
from itertools import chain

from layerfdr.engine.decision import Decision, decode_decision
from layerfdr.errors import LayerFDRError
from layerfdr.streaming.formats.changelog import SessionRecord
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.reader import Reader

#: A transaction's marker may reach the changelog before it reaches the decisions. This is how long that may take.
_MARKER_SECONDS = 5.0


def decisions_of(cluster: Cluster, topic: str, partition: int, name: str, stored: SessionRecord) -> Iterator[Decision]:
    """Those that the session's record counts, and none that came later. The topic may have lost the oldest."""
    start, written = (cluster.offsets(topic, [partition], which)[partition] for which in ("start", "end"))
    position, key, decided, deadline = max(start, stored.since), name.encode(), stored.decided, None
    with Reader(cluster.connection) as reader:
        while decided:
            end = cluster.offsets(topic, [partition], "committed")[partition]
            for offset, own, value, _ in chain.from_iterable(reader.read(topic, partition, position, end)):
                if own == key:
                    decision = _decoded(value, topic, partition, offset)
                    if decision.seq <= decided:
                        yield decision
                    if decision.seq >= decided:
                        return
            position, deadline = max(position, end), deadline or time.monotonic() + _MARKER_SECONDS
            if end >= written or time.monotonic() > deadline:
                return
            time.sleep(0.02)


def _decoded(value: bytes | None, topic: str, partition: int, offset: int) -> Decision:
    try:
        return decode_decision(value or b"")
    except ValueError as error:
        raise LayerFDRError(
            f"{topic}, partition {partition}, has a record at offset {offset} that is no decision ({error}); "
            "run `layerfdr audit`"
        ) from None
