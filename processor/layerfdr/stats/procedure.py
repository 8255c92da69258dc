"""The multi-layer step. Every decision that layerfdr makes is made here."""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

from layerfdr.stats.pooling import COMBINERS
from layerfdr.stats.settings import HYPOTHESIS, Settings

#: A part of the state that grows without bound. Entries are set, and never removed.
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
    __slots__ = ("halted", "layers", "may_halt", "tables", "tests")

    def __init__(self, settings: Settings, new_table: Callable[[], Table] = dict) -> None:
        self.layers = [Layer(name, settings, new_table()) for name in settings.all_layers]
        self.tests = 0
        self.may_halt = settings.options.get("spending") == "overdraft"
        #: Whether the latest hypothesis found the session halted.
        self.halted = False
        #: All that `dump` leaves out, so that a store can write each entry just once.
        self.tables = [layer.groups for layer in self.layers]
        for layer in self.layers:
            if (totals := layer.rule.keep_history_in(new_table)) is not None:
                self.tables.append(totals)

    def step(self, p_value: float, groups: Mapping[str, str], own: Mapping[str, float] | None = None) -> bool:
        """Decide one hypothesis. `groups` names its group in each layer; `own` gives a layer its own p-value."""
        self.tests = t = self.tests + 1
        if self.may_halt and self.insolvent():
            return self._halt(p_value, groups)

        discovery = True
        faced = inf
        for layer in self.layers:
            p = own.get(layer.name, p_value) if own else p_value
            if layer.grouped:
                # 1. A layer is pending unless this group is discovered already.
                layer.group = group = groups[layer.name]
                known = layer.groups.get(group)
                if known is True:
                    layer.level = None
                    continue
                if layer.combiner:
                    layer.groups[group], p = layer.combiner(known, p)
            # 2. Each pending layer offers a level.
            layer.level = level = layer.rule.level(t)
            layer.p_value = p
            if level < faced:
                faced = level
            # 3. A discovery must pass them all.
            if p >= level:
                discovery = False

        # 4. Each pending layer updates.
        for layer in self.layers:
            if layer.level is not None:
                if discovery:
                    layer.rule.discoveries += 1
                    if layer.grouped:
                        layer.groups[layer.group] = True
                layer.rule.update(layer.p_value, discovery, faced)
        return discovery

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
        """What each layer would offer to the next hypothesis, if it were pending."""
        return [0.0 if self.insolvent() else layer.rule.level(self.tests + 1) for layer in self.layers]

    def dump(self) -> list[Any]:
        return [self.tests, [layer.rule.dump() for layer in self.layers]]

    def load(self, state: list[Any]) -> None:
        self.tests, rules = state
        for layer, rule_state in zip(self.layers, rules, strict=True):
            layer.rule.load(rule_state)
