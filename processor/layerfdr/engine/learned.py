"""The setting `learned` for a new session, from an earlier one or from its decisions."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any

from layerfdr.engine.decision import Decision
from layerfdr.stats.learning import SIGNAL, Learning

Counts = dict[str, Any]


def learned_by(learning: Learning, layers: Sequence[str]) -> Counts:
    """Of a session that holds all its groups' counts in memory."""
    groups = {name: {group: list(pair) for group, pair in table.items()} for _, name, table in learning.tables}
    return _in_layers({"all": [learning.decided, learning.signals], "groups": groups}, layers)


def learned_from(
    decisions: Iterable[Decision], layers: Sequence[str], earlier: Mapping[str, Any] | None = None
) -> Counts:
    """`earlier` is what the session of these decisions had started from."""
    counts: Counts = deepcopy(dict(earlier or {"all": [0, 0], "groups": {}}))
    for decision in decisions:
        if not (decision.verdict or decision.unplanned):
            pairs = [
                counts["groups"].setdefault(layer, {}).setdefault(part.group, [0, 0])
                for layer, part in decision.layers.items()
                if part.group and layer in layers
            ]
            for pair in (counts["all"], *pairs):
                pair[0], pair[1] = pair[0] + 1, pair[1] + (decision.p_value < SIGNAL)
    return _in_layers(counts, layers)


def _in_layers(counts: Counts, layers: Sequence[str]) -> Counts:
    return counts | {"groups": {layer: groups for layer, groups in counts["groups"].items() if layer in layers}}
