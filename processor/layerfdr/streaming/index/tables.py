"""A session's tables, read from its segments in the changelog when somebody asks for them.

The index holds no segment, since most of their bytes are hypotheses' ids, which nothing shows.
"""

from collections import defaultdict
from collections.abc import Collection
from itertools import chain

from layerfdr.engine.session import Session
from layerfdr.errors import shown
from layerfdr.stats.procedure import Table
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.changelog import ENDED, IDS, Chunks, Segment, SessionRecord
from layerfdr.streaming.formats.keys import segment_key
from layerfdr.streaming.kafka.cluster import Cluster, Unavailable
from layerfdr.streaming.kafka.reader import Reader


class SessionTables:
    """Its discovered groups and learned counts; and those of its ids and ended experiments that are asked for.

    A segment is written once, so each call reads only what has come since the last.
    """

    def __init__(self, name: str, ids: Collection[str] = (), ended: Collection[str] | None = ()) -> None:
        """With `ended` None, it keeps every ended experiment."""
        self._name, self._wanted = name, {IDS: ids, ENDED: ended}
        self._tables: dict[int, Table] = defaultdict(dict)
        #: How many segments have been read, and the offset after the last of them.
        self._segments = self._position = 0

    def read(self, cluster: Cluster, topic: str, partition: int, offsets: range, stored: SessionRecord) -> None:
        """The segments that the session's record counts, which all lie within `offsets`."""
        if self._segments >= stored.segments:
            return
        name = self._name.encode()
        wanted = segment_key(name, self._segments)
        with Reader(cluster.connection, frugal=True) as reader:
            batches = reader.read(topic, partition, max(offsets.start, self._position), offsets.stop)
            for offset, key, value, _ in chain.from_iterable(batches):
                if key == wanted and value:
                    self._take(changelog.decode(Segment, value).chunks)
                    self._segments, self._position = self._segments + 1, offset + 1
                    if self._segments == stored.segments:
                        return
                    wanted = segment_key(name, self._segments)
        raise Unavailable(
            f"the changelog has {self._segments:,} of the {stored.segments:,} segments of session {shown(self._name)}. "
            "Try again; if that does not help, run `layerfdr audit`"
        )

    def fill(self, session: Session, stored: SessionRecord) -> None:
        """The session's own record has the newest entries. The session gets copies, and may change them."""
        self._take(stored.chunks)
        for number, table in enumerate(session.procedure.tables, 1):
            table.update(self._tables[number])
        session.seen, session.experiments.ended = dict(self._tables[IDS]), dict(self._tables[ENDED])

    def _take(self, chunks: Chunks) -> None:
        """A later entry replaces an earlier one."""
        for number, entries in chunks.unpack():
            if (wanted := self._wanted.get(number)) is not None:
                entries = {key: value for key, value in entries.items() if key in wanted} if wanted else {}
            self._tables[number].update(entries)
