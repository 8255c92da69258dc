"""One session's past, in bounded memory, read from the decisions topic a slice at a time."""

import time
from collections import deque
from contextlib import suppress
from itertools import chain, groupby
from typing import Any, Literal

from layerfdr.engine.decision import Decision, decode_decision, explain, full_id
from layerfdr.stats.settings import SHIP
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.reader import Reader
from layerfdr.web.decided_experiments import DecidedExperiments

_POINTS = 400
_LATEST = 25
_GROUPS = 200


class SessionHistory:
    def __init__(self, session: str, topic: str, partition: int, start: int) -> None:
        self._key, self._topic, self._partition, self._position = session.encode(), topic, partition, start
        self._start, self._count, self._asked = start, 0, 0
        #: Every `_stride`-th decision. The stride doubles whenever they get too many.
        self._points: list[dict[str, Any]] = []
        self._stride = 1
        self._latest: deque[bytes] = deque(maxlen=_LATEST)
        self._groups: dict[str, deque[dict[str, Any]]] = {}
        self.experiments = DecidedExperiments()
        #: The newest first.
        self.discoveries: deque[Decision] = deque(maxlen=_GROUPS)
        #: The experiment that was read last: its name and ranges of offsets, and its decisions.
        self._read: tuple[object, list[Decision]] = None, []
        self._discoveries: dict[str, int] = {}

    def leads_to(self, start: int, decided: int) -> bool:
        """False if the session's record has gone back, or been replaced, since the last call of `catch_up`."""
        return start == self._start and decided >= self._asked

    def has(self, decided: int) -> bool:
        return self._count >= decided

    def catch_up(self, cluster: Cluster, decided: int, seconds: float) -> bool:
        """Read until that many decisions have been seen. False if `seconds` ran out first."""
        self._asked, deadline = decided, time.monotonic() + seconds
        start, written = self._offset(cluster, "start"), self._offset(cluster, "end")
        while True:  # a transaction's marker may reach the changelog before it reaches the decisions
            end = self._offset(cluster, "committed")
            if not self._read_until(cluster, start, end, decided, deadline):
                return False
            if self.has(decided) or end >= written:
                return True
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)

    def _offset(self, cluster: Cluster, which: Literal["start", "committed", "end"]) -> int:
        return cluster.offsets(self._topic, [self._partition], which)[self._partition]

    def _read_until(self, cluster: Cluster, start: int, end: int, decided: int, deadline: float) -> bool:
        with Reader(cluster.connection, frugal=True) as reader:
            for batch in filter(None, reader.read(self._topic, self._partition, max(start, self._position), end)):
                of_experiments: list[tuple[int, Decision]] = []
                for offset, key, value, _ in batch:
                    if key == self._key and value:
                        with suppress(ValueError):  # a record that is no decision is the audit's business
                            self._take(value)
                            if b'"experiment":' in value and (decision := decode_decision(value)).experiment:
                                of_experiments.append((offset, decision))
                for _, run in groupby(of_experiments, lambda entry: entry[1].experiment):
                    offsets, decisions = zip(*run, strict=True)
                    self.experiments.add(list(decisions), offsets[0], offsets[-1])
                self._position = batch[-1][0] + 1
                if self._count >= decided or time.monotonic() > deadline:
                    return self._count >= decided
        return True

    def decisions_of(self, cluster: Cluster, experiment: str) -> list[Decision]:
        offset_ranges = self.experiments.offset_ranges(experiment)
        if offset_ranges and self._read[0] != (experiment, offset_ranges):
            decisions = []
            with Reader(cluster.connection) as reader:
                for first, last in offset_ranges:
                    for _, key, value, _ in chain.from_iterable(
                        reader.read(self._topic, self._partition, first, last + 1)
                    ):
                        with suppress(ValueError):
                            if (
                                key == self._key
                                and (decision := decode_decision(value or b"")).experiment == experiment
                            ):
                                decisions.append(decision)
            self._read = (experiment, offset_ranges), decisions
        return self._read[1] if offset_ranges else []

    def _take(self, value: bytes) -> None:
        """Most decisions are neither sampled nor discoveries, and are never decoded."""
        if self._count % self._stride == 0:
            self._points.append(_point(decode_decision(value)))
            if len(self._points) > _POINTS:
                self._points, self._stride = self._points[::2], self._stride * 2
        if b'"discovery":true' in value and (decision := decode_decision(value)).discovery:
            if not decision.verdict:
                self.discoveries.appendleft(decision)
            for layer, part in decision.layers.items():
                if decision.role and layer == SHIP:  # only a verdict makes a discovery there
                    continue
                # A group may have been discovered since this hypothesis's experiment started.
                if part.discoveries > self._discoveries.get(layer, 0) and part.level is not None:
                    self._discoveries[layer] = part.discoveries
                    entry = {"group": part.group or full_id(decision), "seq": decision.seq}
                    self._groups.setdefault(layer, deque(maxlen=_GROUPS)).appendleft(entry)
        self._count += 1
        self._latest.append(value)

    def to_dict(self) -> dict[str, Any]:
        latest = []
        for value in reversed(self._latest):
            with suppress(ValueError):
                latest.append(decode_decision(value))
        tested = [each for each in latest if not each.verdict]  # a verdict tells only of the layer `ship`
        last = {each.seq: each for each in (*tested[:1], *latest[:1]) if each.seq > self._points[-1]["seq"]}
        ending = list(map(_point, last.values()))
        return {
            "points": self._points + ending,
            "discovered": {layer: list(groups) for layer, groups in self._groups.items()},
            "latest": [
                {
                    "seq": d.seq,
                    "experiment": d.experiment,
                    "id": d.id,
                    "p_value": d.p_value,
                    "discovery": d.discovery,
                    "verdict": d.verdict,
                    "why": explain(d),
                }
                for d in latest
            ],
        }


def _point(decision: Decision) -> dict[str, Any]:
    layers = {name: {"level": part.level, "discoveries": part.discoveries} for name, part in decision.layers.items()}
    return {"seq": decision.seq, "layers": layers}
