"""The multi-layer step. Every decision that layerfdr makes is made here.

    1. A layer is pending for a hypothesis unless its group there is discovered already.
    2. Each pending layer offers a level.
    3. The hypothesis is a discovery if its p-value is below them all.
    4. Each pending layer updates, and on a discovery the groups become discovered.

An experiment does 1 and 2 in `start`, and 3 and 4 in `review`, after each look. `step` does all four at once for
a lone hypothesis. The rules that need each outcome before their next level can run in no other way. For the
others it is a short cut, several times quicker than an experiment of one, and a property test holds it to that.

A session's first plan adds the layer `ship`, after the others. It is pending for every goal, and makes its
discoveries in `count_ship`, when a verdict says so.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import count
from math import inf
from operator import mul
from typing import Any

from layerfdr.stats.learning import Learning
from layerfdr.stats.looks import Planned
from layerfdr.stats.policies import Policy
from layerfdr.stats.pooling import COMBINERS
from layerfdr.stats.rules.base import ExperimentRule, Rule
from layerfdr.stats.rules.portfolio import Portfolio
from layerfdr.stats.settings import HYPOTHESIS, SHIP, Settings

#: A part of the state that grows without bound. Entries are set, and never removed. They are read with `get(key)`
#: alone, since a worker's table may hold only those in use, and fetch the others from its disk.
Table = dict[str, Any]
#: A column of groups for each layer, with a row for each hypothesis.
Columns = Sequence[Sequence[str]]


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
    __slots__ = (
        "_settings", "decided", "halted", "layers", "learning", "may_halt", "rules", "ship", "tables", "tests",
        "verdicts", "weighs",
    )  # fmt: skip

    def __init__(self, settings: Settings, new_table: Callable[[], Table] = dict) -> None:
        self.layers = [Layer(name, settings, new_table()) for name in settings.all_layers]
        #: The layers' rules, if they take experiments.
        self.rules = [layer.rule for layer in self.layers if isinstance(layer.rule, ExperimentRule)]
        #: The rule of the layer `ship`, from the first plan on.
        self.ship: Portfolio | None = None
        self._settings = settings
        #: t: the hypotheses that have had their levels. All the decisions so far. Those that were verdicts.
        self.tests = self.decided = self.verdicts = 0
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
            self.learning = Learning(counts, settings.options.get("learned"))
            self.tables += [table for _, _, table in counts]

    def start(
        self, groups: Columns, weights: Sequence[float], policy: Policy, goals: Sequence[bool] | None = None
    ) -> list[Planned]:
        """Fix an experiment's levels. A plan says which of its hypotheses are `goals`."""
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
            asked.append((index, self.rules[index]))
        if goals is not None:
            self.ship = ship = self.ship or Portfolio(self._settings.ship_parameters)
            pending = [weight if is_goal else None for weight, is_goal in zip(weights, goals, strict=True)]
            columns.append(ship.offer(self.tests + 1, pending, policy.greatest_stake))
            asked.append((len(self.rules), ship))
        self.tests += len(weights)
        levels = list(zip(*columns, strict=True))
        planned = list(map(Planned, count(), zip(*groups, strict=True), weights, levels, map(least_level, levels)))
        for index, rule in asked:
            rule.stake(planned, index)
        return planned

    def preview(self, groups: Columns, weights: Sequence[float], policy: Policy) -> list[Planned]:
        """What `start` would give. It writes to no table, so putting the counters back undoes it."""
        before = deepcopy(self.dump())
        try:
            return self.start(groups, weights, policy)
        finally:
            self.load(before)

    def review(self, hypotheses: Sequence[Planned], policy: Policy, ends: bool) -> Iterator[tuple[Planned, bool]]:
        """Refund and decide, after a look at these undecided hypotheses, which are in the start's order.

        Yields each that is decided, and whether it is a discovery, with the layers as that decision leaves them.
        """
        if due := self.rules[0].due_a_refund(hypotheses, policy.refunds_above_tau):
            for index, rule in enumerate(self.rules):
                rule.refund(due, index)
            if self.ship and len(due[0].levels) > len(self.rules):
                self.ship.refund(due, len(self.rules))
            for each in due:
                each.refunded = True
        is_discovery = policy.is_discovery
        for each in hypotheses:
            if discovery := is_discovery(each):
                self._discover(each)
            elif not ends:
                continue
            self.decided = each.seq = self.decided + 1
            yield each, discovery
        if self.learning and (decided := [each for each in hypotheses if each.seq]):
            self.learning.count(decided)

    def count_ship(self) -> None:
        """An experiment has had its first verdict of `ship`."""
        assert self.ship
        self.ship.discoveries += 1
        self.ship.earn()

    def take_back(self, discoveries: Sequence[int]) -> None:
        """An experiment that made this many in each layer, and then in `ship`, has been retracted."""
        for rule, made in zip([*self.rules, self.ship], discoveries, strict=True):
            assert isinstance(rule, Portfolio)
            for _ in range(made):
                rule.take_back()

    @property
    def rules_by_layer(self) -> dict[str, Rule]:
        """With `ship`, once it has started."""
        rules = {layer.name: layer.rule for layer in self.layers}
        return rules | {SHIP: self.ship} if self.ship else rules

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

    def next_levels(self) -> dict[str, float]:
        """What each layer would offer to the next hypothesis, if it were pending and had weight 1."""
        self._weigh(1.0)
        return {
            layer: 0.0 if self.insolvent() else rule.level(self.tests + 1)
            for layer, rule in self.rules_by_layer.items()
        }

    def dump(self) -> list[Any]:
        learnt = self.learning and [self.learning.decided, self.learning.signals]
        state = [self.tests, [layer.rule.dump() for layer in self.layers], self.decided, learnt]
        return [*state, self.ship.dump(), self.verdicts] if self.ship else state

    def load(self, state: list[Any]) -> None:
        if len(state) == 2:
            state = [*state, decided_in(state), None]
        if len(state) == 4:  # no plan yet
            state = [*state, None, 0]
        self.tests, rules, self.decided, learnt, ship, self.verdicts = state
        self.ship = None if ship is None else Portfolio(self._settings.ship_parameters)
        if self.ship:
            self.ship.load(ship)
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
