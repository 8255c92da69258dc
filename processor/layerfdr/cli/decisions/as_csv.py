"""Decisions as CSV. The columns follow from the first decision's session, so they are the same on every night."""

import re
from collections import UserString
from collections.abc import Callable, Sequence
from typing import Any, TextIO

from layerfdr.cli.output import csv_writer
from layerfdr.engine.decision import Decision
from layerfdr.engine.session import Session
from layerfdr.reporting.verdict_words import why
from layerfdr.stats.settings import HYPOTHESIS, SHIP

#: None if the session cannot be read.
FindSession = Callable[[str], Session | None]

_OF_ANY = ("session", "id", "seq", "p_value", "discovery", "reason", "blocked_by", "method", "alpha")
_OF_EXPERIMENTS = ("experiment", "progress", "raw_p_value", "weight", "unplanned")
_OF_EFFECTS = ("effect.estimate", "effect.low", "effect.high")
#: They come first in a session that has plans, and last in any other, whose columns programs may read by position.
_OF_PLANS = ("verdict", "experiment", "variant", "why", "date", "metric", "role")
_FIELDS = tuple(name for name in (*_OF_ANY, *_OF_EXPERIMENTS, *_OF_PLANS) if name != "why")
_SIGNED_NUMBER = re.compile(r"[-+](\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?%?", re.ASCII)


class DecisionCsv:
    """With a `header`, it goes on with a file that has one. Layers that have no columns go in `other_layers`."""

    def __init__(self, stream: TextIO, find_session: FindSession, kept: bool, header: Sequence[str] = ()) -> None:
        self._write, self._find_session, self._keeps = csv_writer(stream), find_session, kept
        self._header = dict.fromkeys(header)

    def __call__(self, decision: Decision) -> None:
        if not self._header:
            self._header = self._columns(decision)
            self._write(self._header)
        self._write(map(self._cells(decision).get, self._header))

    def _columns(self, first: Decision) -> dict[str, None]:
        session = self._find_session(first.session)
        layers = list(session.procedure.rules_by_layer if session else first.layers)
        has_plans = bool(first.role or first.verdict or (session and session.procedure.ship))
        columns = [*(_OF_PLANS if has_plans else ()), *_OF_ANY]
        for layer in layers:
            alone = layer == HYPOTHESIS or (has_plans and layer == SHIP)
            fields = ("level", "discoveries") if alone else ("group", "level", "discovered", "discoveries")
            columns += [f"{layer}.{field}" for field in fields]
        columns += ["other_layers", *(first.source or ()), "meta", *_OF_EXPERIMENTS, *_OF_EFFECTS]
        if self._keeps:
            columns += [f"meta.{name}" if name in columns else name for name in first.meta or ()]
            return dict.fromkeys(columns)  # such a table has no plans, and may have columns of the same names
        return dict.fromkeys([*columns, *_OF_PLANS])

    def _cells(self, decision: Decision) -> dict[str, Any]:
        cells = {name: getattr(decision, name) for name in _FIELDS} | (decision.source or {})
        cells["blocked_by"] = ", ".join(decision.blocked_by)
        if decision.verdict:
            cells["variant"], cells["why"] = decision.id, why(decision)
        if effect := decision.effect:
            cells |= zip(_OF_EFFECTS, (effect.estimate, effect.low, effect.high), strict=True)
        others = {}
        for layer, part in decision.layers.items():
            if f"{layer}.level" in self._header:
                cells[f"{layer}.group"], cells[f"{layer}.level"] = part.group, part.level
                cells[f"{layer}.discovered"], cells[f"{layer}.discoveries"] = part.discovered, part.discoveries
            else:
                others[layer] = part
        cells["other_layers"], cells["meta"] = others or None, decision.meta
        if self._keeps and isinstance(decision.meta, dict):
            cells["meta"] = None
            for name, cell in decision.meta.items():
                cells[f"meta.{name}" if f"meta.{name}" in self._header else name] = _kept_cell(cell)
        return cells


def _kept_cell(cell: object) -> object:
    """A number with a sign is no formula, and is written as it came."""
    return UserString(cell) if isinstance(cell, str) and _SIGNED_NUMBER.fullmatch(cell) else cell
