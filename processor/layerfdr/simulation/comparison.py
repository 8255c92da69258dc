"""Every method, run on one session's records, with its layers and without."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from layerfdr.engine.decision import Decision
from layerfdr.engine.records import Experiment, Hypothesis
from layerfdr.engine.session import Session
from layerfdr.errors import Refusal
from layerfdr.stats.methods import TRAITS
from layerfdr.stats.settings import HYPOTHESIS, Settings


class _Entrant:
    def __init__(self, settings: Settings, layers: Sequence[str]) -> None:
        self.session = Session.from_settings("comparison", settings)
        self.hypotheses = 0
        #: The groups that hold a discovery, also in layers that the rule does not know of.
        self.groups: dict[str, set[str]] = {layer: set() for layer in layers}

    def count(self, groups: Mapping[str, str]) -> None:
        self.hypotheses += 1
        for layer, discovered in self.groups.items():
            discovered.add(groups[layer])


class Comparison:
    """It is given only records that the session itself has accepted. A method that cannot take one drops out."""

    def __init__(self, base: Settings, methods: Sequence[str], options: Mapping[str, Any]) -> None:
        """`base` gives α and the layers. Each of `options` goes to the methods that take it."""
        common = {"alpha": base.alpha, "layers": base.layers, "individual": base.individual}
        self._entrants: dict[tuple[str, bool], _Entrant] = {}
        for method in methods:
            own = {
                "method": method,
                **{name: value for name, value in options.items() if name in TRAITS[method].defaults},
            }
            if base.layers:
                layered = Settings({**common, "layer_alphas": base.layer_alphas, **own})
                self._entrants[method, True] = _Entrant(layered, base.layers)
            plain = Settings({**own, "alpha": base.layer_alphas.get(HYPOTHESIS, base.alpha), "combine": None})
            self._entrants[method, False] = _Entrant(plain, base.layers)
        #: For each running experiment, its results' groups.
        self._groups: dict[str | None, dict[str, dict[str, str]]] = {}
        #: Why each method that has dropped out did so.
        self.dropped: dict[str, Refusal] = {}

    def add(self, hypothesis: Hypothesis) -> None:
        for key, entrant in list(self._entrants.items()):
            try:
                if entrant.session.decide(hypothesis).discovery:
                    entrant.count(hypothesis.groups)
            except Refusal as refusal:
                self._drop(key, refusal)
            entrant.session.seen.clear()  # retries never come here

    def add_look(self, record: Experiment) -> None:
        """A method that takes no weights gets the record without them."""
        name, replace = record.experiment, msgspec.structs.replace
        if name not in self._groups:
            self._groups[name] = {result.id: record.groups | result.groups for result in record.results}
        unweighted = replace(record, results=[replace(result, weight=None) for result in record.results])
        for key, entrant in list(self._entrants.items()):
            try:
                weighs = entrant.session.settings.traits.takes_weights
                self._count(entrant, entrant.session.take(record if weighs else unweighted))
            except Refusal as refusal:
                self._drop(key, refusal)
        if record.stopped or record.progress >= 1:
            del self._groups[name]

    def _count(self, entrant: _Entrant, decisions: Iterable[Decision]) -> None:
        for decision in decisions:
            if decision.discovery:
                entrant.count(self._groups[decision.experiment][decision.id])

    def _drop(self, key: tuple[str, bool], refusal: Refusal) -> None:
        del self._entrants[key]
        self.dropped.setdefault(key[0], refusal)

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "method": method,
                "with_layers": layered,
                "discoveries": {HYPOTHESIS: entrant.hypotheses} | {n: len(g) for n, g in entrant.groups.items()},
                "guarantee": entrant.session.guarantee.statement.replace(
                    "in every layer", "in every layer" if layered else "for hypotheses alone"
                ),
            }
            for (method, layered), entrant in self._entrants.items()
        ]
