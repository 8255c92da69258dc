"""Comparing dead letters, or forwarded records, with the replay's. Each names the input that it is a copy of."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from sys import intern
from typing import Literal

import msgspec
from xxhash import xxh3_64_intdigest

from layerfdr.audit.report import Finding, Kind, Report
from layerfdr.kafka.outputs import CONNECT, Copy
from layerfdr.kafka.reader import Headers, Raw

#: Its wording may change from release to release.
_MESSAGE = CONNECT + "exception.message"


class _Run:
    """The copies that went from one input partition to one place, in order: about 40 bytes for each."""

    def __init__(self) -> None:
        self.origins, self.digests, self.offsets, self.partitions = (array("q"), array("Q"), array("q"), array("l"))
        self.sessions: list[str | None] = []

    def add(self, origin: int, session: str | None, content: object, partition: int, offset: int) -> None:
        self.origins.append(origin)
        self.digests.append(xxh3_64_intdigest(msgspec.msgpack.encode(content)))
        self.partitions.append(partition)
        self.offsets.append(offset)
        self.sessions.append(session and intern(session))


def _content(key: bytes | None, value: bytes | None, headers: Headers | None) -> object:
    return key, value, [header for header in headers or () if header[0] != _MESSAGE]


class CopyComparison:
    def __init__(self, record: Literal["dead letter", "forwarded record"], topic: str, input_topic: str) -> None:
        self._record, self._topic, self._input_topic = record, topic, input_topic
        self._expected: dict[tuple[int, int], _Run] = defaultdict(_Run)
        self._found: dict[tuple[int, int], _Run] = defaultdict(_Run)
        self.matched = 0

    def expect(self, origin_partition: int, copy: Copy) -> None:
        content = _content(copy.key, copy.value, copy.headers)
        self._expected[origin_partition, copy.partition].add(
            copy.offset, copy.session, content, origin_partition, copy.offset
        )

    def saw(self, origin: tuple[int, int], destination: int, session: str | None, partition: int, raw: Raw) -> None:
        self._found[origin[0], destination].add(origin[1], session, _content(*raw[1:]), partition, raw[0])

    def finish(self, report: Report, checkpoints: dict[int, int], unreplayed: dict[int, range]) -> None:
        """`unreplayed` is the input that came after the audit fixed its ends; its copies are not judged."""
        firsts: dict[str | None, Finding] = {}
        for route in sorted(self._expected.keys() | self._found.keys()):
            origin = route[0]
            for finding in self._compare(route, report, checkpoints.get(origin, 0), unreplayed.get(origin, range(0))):
                firsts.setdefault(finding.session, finding)
        report.findings += firsts.values()

    def _compare(self, route: tuple[int, int], report: Report, checkpoint: int, unreplayed: range) -> Iterator[Finding]:
        expected, found = self._expected[route], self._found[route]
        index = {origin: n for n, origin in enumerate(expected.origins)}
        seen, latest = bytearray(len(index)), -1
        for n, origin in enumerate(found.origins):
            kind: Kind | None = None
            detail = f"it names partition {route[0]}, offset {origin} of the input"
            if (wanted := index.get(origin)) is None:
                kind = None if origin in unreplayed else "extra"
                detail = "it does not name its input" if origin < 0 else f"{detail}, which calls for none"
            else:
                if seen[wanted]:
                    kind = "repeated"
                elif found.digests[n] != expected.digests[wanted]:
                    kind = "altered"
                elif origin < latest:
                    kind = "reordered"
                else:
                    self.matched += 1
                seen[wanted], latest = True, max(latest, origin)
            if kind:
                session = found.sessions[n] if wanted is None else expected.sessions[wanted]
                yield Finding(kind, self._record, session, detail, self._topic, found.partitions[n], found.offsets[n])
        for origin, n in index.items():
            if not seen[n] and origin >= max(checkpoint, latest):
                report.lag += 1
            elif not seen[n]:
                where = self._input_topic, route[0], origin
                yield Finding("missing", self._record, expected.sessions[n], "the worker has passed its input", *where)
