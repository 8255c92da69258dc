"""One session's past, in bounded memory, read from its topics a slice at a time."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

from layerfdr.engine.decision import Decision, decode_decision, explain, full_id
from layerfdr.reporting.experiments import from_decisions, search_text, search_words
from layerfdr.reporting.triage import TEAM
from layerfdr.reporting.verdict_words import why
from layerfdr.stats.settings import SHIP
from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.web.catalogue import Catalogue, Filter
from layerfdr.web.inputs import Inputs
from layerfdr.web.tail import Tail

KEPT_DISCOVERIES = 200
_POINTS = 400
_LATEST = 25
_GROUPS = 200


class Goal(NamedTuple):
    """How far a session has got, by its state."""

    #: None of its decisions lies before this offset.
    since: int
    decided: int
    #: The input before this offset has been decided. It is 0 for a session that has had no experiment.
    offset: int
    refused: int


class SessionHistory:
    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        partition: int,
        session: str,
        since: int,
        state_of: Callable[[int], Mapping[str, Any]],
    ) -> None:
        self._key, self._count, self._asked = session.encode(), 0, Goal(since, 0, 0, 0)
        self.catalogue = Catalogue(state_of)
        self._decisions = Tail(cluster, topics.decisions, partition, self._take_batch, since)
        self._inputs = Inputs(cluster, topics, partition, session, self.catalogue)
        #: Every `_stride`-th decision. The stride doubles whenever they get too many.
        self._points: list[dict[str, Any]] = []
        self._stride = 1
        self._latest: deque[bytes] = deque(maxlen=_LATEST)
        self._groups: dict[str, deque[dict[str, Any]]] = {}
        #: The newest first. A plan's are left out, since its verdicts tell of them.
        self.discoveries: deque[Decision] = deque(maxlen=KEPT_DISCOVERIES)
        self._discoveries: dict[str, int] = {}

    def leads_to(self, goal: Goal) -> bool:
        """False if the session's record has gone back, or been replaced, since the last call of `catch_up`."""
        asked = self._asked
        return goal.since == asked.since and goal.decided >= asked.decided and goal.offset >= asked.offset

    def has(self, goal: Goal) -> bool:
        return self._count >= goal.decided and self._inputs.has(goal.offset) and self.catalogue.is_listed

    def catch_up(self, goal: Goal, seconds: float) -> bool:
        """False if `seconds` ran out first. Each step makes some headway even then."""
        self._asked, deadline = goal, time.monotonic() + seconds

        def enough() -> bool:
            return self._count >= goal.decided

        has_decisions = enough() or self._decisions.read_written(deadline, enough)
        has_inputs = self._inputs.has(goal.offset) or self._inputs.catch_up(goal.offset, goal.refused, deadline)
        return self.catalogue.update_lines(deadline) and has_decisions and has_inputs

    def recent_discoveries(self, only: Filter) -> list[Decision]:
        if only.verdict not in ("", "discovery"):
            return []
        found, words = list(self.discoveries), search_words(only.q)
        if only.team:
            found = [each for each in found if TEAM in each.layers and each.layers[TEAM].group == only.team]
        if words:
            texts = (search_text(from_decisions([each])) for each in found)
            found = [each for each, text in zip(found, texts, strict=True) if all(word in text for word in words)]
        return found

    def _take_batch(self, batch: list[Raw]) -> None:
        of_experiments: list[tuple[str, int, bytes]] = []
        for offset, key, value, _ in batch:
            if key == self._key and value:
                with suppress(ValueError):  # a record that is no decision is the audit's business
                    self._take(value)
                    if b'"experiment":' in value and (name := decode_decision(value).experiment):
                        of_experiments.append((name, offset, value))
        runs = [list(run) for _, run in groupby(of_experiments, lambda entry: entry[0])]
        self.catalogue.add_decisions([(*run[0][:2], [value for *_, value in run]) for run in runs])

    def _take(self, value: bytes) -> None:
        """Most decisions are neither sampled nor discoveries, and are never decoded."""
        if self._count % self._stride == 0:
            self._points.append(_point(decode_decision(value)))
            if len(self._points) > _POINTS:
                self._points, self._stride = self._points[::2], self._stride * 2
        if b'"discovery":true' in value and (decision := decode_decision(value)).discovery:
            if not (decision.verdict or decision.role):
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
                    "why": why(d) if d.verdict else explain(d),
                }
                for d in latest
            ],
        }


def _point(decision: Decision) -> dict[str, Any]:
    layers = {name: {"level": part.level, "discoveries": part.discoveries} for name, part in decision.layers.items()}
    return {"seq": decision.seq, "layers": layers}
