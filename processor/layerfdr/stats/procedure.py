"""The multi-layer step. Every decision that layerfdr makes is made here.

    1. A layer is pending for a hypothesis unless its group there is discovered already.
    2. Each pending layer offers a level.
    3. The hypothesis is a discovery if its p-value is below them all.
    4. Each pending layer updates, and on a discovery the groups become discovered.

An experiment does 1 and 2 in `start`, and 3 and 4 in `review`, after each look. `step` does all four at once for
a lone hypothesis. The rules that need each outcome before their next level can run in no other way. For the
others it is a short cut, several times quicker than an experiment of one, and a property test holds it to that.
"""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import count
from math import inf
from operator import mul
from typing import Any

from layerfdr.stats.learning import Learning
from layerfdr.stats.looks import Planned
from layerfdr.stats.policies import Policy
from layerfdr.stats.pooling import COMBINERS
from layerfdr.stats.rules.base import ExperimentRule
from layerfdr.stats.settings import HYPOTHESIS, Settings

#: A part of the state that grows without bound. Entries are set, and never removed. They are read with `get(key)`
#: alone, since a worker's table may hold only those in use, and fetch the others from its disk.
Table = dict[str, Any]


class Layer:
    """One partition of the hypotheses into groups, with its own rule."""

    __slots__ = ("combiner", "group", "grouped", "groups", "level", "name", "p_value", "rule")

    def __init__(self, name: str, settings: Settings, groups: Table) -> None:
        self.name = name
        self.grouped = name != HYPOTHESIS
        self.rule = settings.rule(settings.parameters[name])
        self.combiner = COMBINERS[settings.combine[name]] if name in settings.combine else None
        #: True for a discovered group. With `combine`, the pool of each other group.
        self.groups = groups
        #: Of the latest hypothesis here: its group, the level (None if not pending), and the p-value tested.
        self.group = ""
        self.level: float | None = None
        self.p_value = 1.0


class Procedure:
    __slots__ = ("decided", "halted", "layers", "learning", "may_halt", "rules", "tables", "tests", "weighs")

    def __init__(self, settings: Settings, new_table: Callable[[], Table] = dict) -> None:
        self.layers = [Layer(name, settings, new_table()) for name in settings.all_layers]
        #: The layers' rules, if they take experiments.
        self.rules = [layer.rule for layer in self.layers if isinstance(layer.rule, ExperimentRule)]
        #: t: the hypotheses that have had their levels. And those, planned or not, that have had their decisions.
        self.tests = self.decided = 0
        self.weighs = settings.traits.takes_weights
        self.may_halt = settings.options.get("spending") == "overdraft"
        #: Whether the latest hypothesis found the session halted.
        self.halted = False
        #: All that `dump` leaves out, so that a store can write each entry just once.
        self.tables = [layer.groups for layer in self.layers]
        for layer in self.layers:
            if (totals := layer.rule.keep_history_in(new_table)) is not None:
                self.tables.append(totals)
        self.learning = None
        if settings.options.get("learn"):
            counts = [(index, layer.name, new_table()) for index, layer in enumerate(self.layers) if layer.grouped]
            self.learning = Learning(counts)
            self.tables += [table for _, _, table in counts]

    def start(self, groups: Sequence[Sequence[str]], weights: Sequence[float], policy: Policy) -> list[Planned]:
        """Fix an experiment's levels. `groups` has a column for each layer, with a row for each hypothesis."""
        if self.learning:
            weights = list(map(mul, weights, self.learning.factors(groups)))
        columns: list[Sequence[float | None]] = []
        asked = []
        for index, layer in enumerate(self.layers):
            discovered = list(map(layer.groups.get, groups[index])) if layer.grouped else ()
            if discovered and all(discovered):
                columns.append([None] * len(weights))
                continue
            pending: Sequence[float | None] = weights
            if any(discovered):
                pending = [None if discovered[row] else weight for row, weight in enumerate(weights)]
            columns.append(self.rules[index].offer(self.tests + 1, pending, policy.greatest_stake))
            asked.append(index)
        self.tests += len(weights)
        levels = list(zip(*columns, strict=True))
        planned = list(map(Planned, count(), zip(*groups, strict=True), weights, levels, map(least_level, levels)))
        for index in asked:
            self.rules[index].stake(planned, index)
        return planned

    def preview(self, groups: Sequence[Sequence[str]], weights: Sequence[float], policy: Policy) -> list[Planned]:
        """What `start` would give. It writes to no table, so putting the counters back undoes it."""
        before = deepcopy(self.dump())
        try:
            return self.start(groups, weights, policy)
        finally:
            self.load(before)

    def review(
        self, hypotheses: Sequence[Planned], policy: Policy, ending: Container[int]
    ) -> Iterator[tuple[Planned, bool]]:
        """Refund and decide, after a look at these undecided hypotheses, which are in the start's order.

        Those whose index is in `ending` are decided even if they are no discovery.
        Yields each that is decided, and whether it is a discovery, with the layers as that decision leaves them.
        """
        if due := self.rules[0].due_a_refund(hypotheses, policy.refunds_above_tau):
            for index, rule in enumerate(self.rules):
                rule.refund(due, index)
            for each in due:
                each.refunded = True
        is_discovery = policy.is_discovery
        for each in hypotheses:
            if discovery := is_discovery(each):
                self._discover(each)
            elif each.index not in ending:
                continue
            self.decided = each.seq = self.decided + 1
            yield each, discovery
        if self.learning:
            self.learning.count([each for each in hypotheses if each.seq])

    def next_seq(self) -> int:
        """For a decision that no layer took part in."""
        self.decided += 1
        return self.decided

    def _discover(self, hypothesis: Planned) -> None:
        """Another hypothesis may have discovered a group since the start, and a layer counts each group once."""
        for layer, rule, group in zip(self.layers, self.rules, hypothesis.groups, strict=True):
            if layer.grouped:
                if layer.groups.get(group):
                    continue
                layer.groups[group] = True
            rule.discoveries += 1
            rule.earn()

    def step(self, p_value: float, groups: Mapping[str, str], own: Mapping[str, float] | None = None) -> bool:
        """Decide one hypothesis. `groups` names its group in each layer; `own` gives a layer its own p-value."""
        self.tests = t = self.tests + 1
        self.decided += 1
        if self.may_halt and self.insolvent():
            return self._halt(p_value, groups)
        if self.learning:
            self._weigh(self.learning.take_lone(groups, p_value))

        discovery = True
        faced = inf
        for layer in self.layers:
            p = own.get(layer.name, p_value) if own else p_value
            if layer.grouped:
                layer.group = group = groups[layer.name]
                known = layer.groups.get(group)
                if known is True:
                    layer.level = None
                    continue
                if layer.combiner:
                    layer.groups[group], p = layer.combiner(known, p)
            layer.level = level = layer.rule.level(t)
            layer.p_value = p
            if level < faced:
                faced = level
            if p >= level:
                discovery = False

        for layer in self.layers:
            if layer.level is not None:
                if discovery:
                    layer.rule.discoveries += 1
                    if layer.grouped:
                        layer.groups[layer.group] = True
                layer.rule.update(layer.p_value, discovery, faced)
        return discovery

    def _weigh(self, weight: float) -> None:
        for rule in self.rules:
            rule.weight = weight

    def insolvent(self) -> bool:
        return self.may_halt and any(layer.rule.wealth <= 0 for layer in self.layers)

    def _halt(self, p_value: float, groups: Mapping[str, str]) -> bool:
        self.halted = True
        for layer in self.layers:
            layer.group = groups[layer.name] if layer.grouped else ""
            discovered = layer.groups.get(layer.group) is True
            layer.level, layer.p_value = None if discovered else 0.0, p_value
        return False

    def next_levels(self) -> list[float]:
        """What each layer would offer to the next hypothesis, if it were pending and had weight 1."""
        self._weigh(1.0)
        return [0.0 if self.insolvent() else layer.rule.level(self.tests + 1) for layer in self.layers]

    def dump(self) -> list[Any]:
        learnt = self.learning and [self.learning.decided, self.learning.signals]
        return [self.tests, [layer.rule.dump() for layer in self.layers], self.decided, learnt]

    def load(self, state: list[Any]) -> None:
        if len(state) == 2:
            state = [*state, decided_in(state), None]
        self.tests, rules, self.decided, learnt = state
        for layer, rule_state in zip(self.layers, rules, strict=True):
            layer.rule.load(rule_state)
        if self.learning:
            self.learning.decided, self.learning.signals = learnt


def decided_in(state: list[Any]) -> int:
    """From what `dump` gave. Format 1 has no such count, since every test had its decision at once."""
    return int(state[0] if len(state) == 2 else state[2])


def least_level(levels: Sequence[float | None]) -> float:
    least = inf
    for level in levels:
        if level is not None and level < least:
            least = level
    return least
