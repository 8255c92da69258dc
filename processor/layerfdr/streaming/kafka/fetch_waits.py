"""How long a fetch may wait at the broker.

A short wait keeps a client quick. But Kafka 3.6 and 3.7 cancel a read from tiered storage when the wait ends, and
answer with no records and no error (KAFKA-15776). So the wait grows for as long as records that exist do not come.
"""

_LONGEST_MS = 8000


def fetch_wait_ms(usual_ms: int, stalled_seconds: float) -> int:
    """The wait is as long as the stall has lasted, so it doubles with each fetch that brings nothing."""
    return min(max(usual_ms, int(stalled_seconds * 1000)), _LONGEST_MS)
