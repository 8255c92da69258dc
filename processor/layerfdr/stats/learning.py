"""Portfolio's learning: the budget flows to the groups that have had effects.

Of the session's n decided hypotheses, s had P < 0.01; n_g and s_g count the same within group g. With
base = (s + 1) / (n + 20), a weight is multiplied by the product over the group layers of

    (s_g + 1) / (n_g · base + 1),

kept within 0.02 and 50. That comes from the past alone, so it cannot break the guarantee. The setting
`learned` gives the counts to start from.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from layerfdr.common.limits import as_name
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.stats.looks import Planned

SIGNAL = 0.01
_LEAST, _GREATEST = 0.02, 50.0


class Learning:
    __slots__ = ("decided", "signals", "tables")

    def __init__(self, tables: list[tuple[int, str, dict[str, Any]]], learned: Mapping[str, Any] | None) -> None:
        #: For each group layer: its index among the layers, its name, and (n_g, s_g) of each group.
        self.tables = tables
        self.decided: int = learned["all"][0] if learned else 0
        self.signals: int = learned["all"][1] if learned else 0
        for _, name, table in tables:
            if learned and (counts := learned["groups"].get(name)):
                table.update(counts)

    def factors(self, groups: Sequence[Sequence[str]]) -> list[float]:
        """`groups` has a column for each layer, with a row for each hypothesis."""
        base, factors = (self.signals + 1) / (self.decided + 20), [1.0] * len(groups[0])
        for index, _, table in self.tables:
            for row, counts in enumerate(map(table.get, groups[index])):
                if counts:
                    factors[row] *= (counts[1] + 1) / (counts[0] * base + 1)
        return [_LEAST if factor < _LEAST else _GREATEST if factor > _GREATEST else factor for factor in factors]

    def count(self, hypotheses: Sequence[Planned]) -> None:
        """These have been decided."""
        self.decided += len(hypotheses)
        self.signals += sum([each.p_value < SIGNAL for each in hypotheses])
        for index, _, table in self.tables:
            counts: dict[str, tuple[int, int]] = {}
            for each in hypotheses:
                group = each.groups[index]
                before = counts.get(group) or table.get(group) or (0, 0)
                counts[group] = before[0] + 1, before[1] + (each.p_value < SIGNAL)
            table.update(counts)

    def take_lone(self, groups: Mapping[str, str], p_value: float) -> float:
        """`factors` and then `count`, for a hypothesis that is decided at once."""
        base, factor, signal = (self.signals + 1) / (self.decided + 20), 1.0, p_value < SIGNAL
        self.decided += 1
        self.signals += signal
        for _, name, table in self.tables:
            decided, signals = table.get(group := groups[name]) or (0, 0)
            factor *= (signals + 1) / (decided * base + 1)
            table[group] = decided + 1, signals + signal
        return _LEAST if factor < _LEAST else _GREATEST if factor > _GREATEST else factor


def checked_counts(learned: object, layers: Sequence[str]) -> dict[str, Any]:
    """The setting `learned`, with both of its fields."""
    fields = _mapping(learned, "learned", ("all", "groups"))
    groups = {}
    for layer, by_group in _mapping(fields.get("groups", {}), "learned.groups", layers).items():
        what = f"learned.groups[{shown(layer)}]"
        groups[layer] = {
            as_name(group, f"a group in {what}", "invalid_settings"): _pair(counts, f"{what}[{shown(group)}]")
            for group, counts in _mapping(by_group, what).items()
        }
    return {"all": _pair(fields.get("all"), "learned.all"), "groups": groups}


def _mapping(value: object, what: str, keys: Sequence[str] | None = None) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise Refusal("invalid_settings", f"{what} must be an object, not {shown(value)}")
    for key in value:
        if keys is not None and key not in keys:
            cause = f"{what} names {shown(key)}, which is not in {shown(list(keys))}{suggestion(key, keys)}"
            raise Refusal("invalid_settings", cause)
    return value


def _pair(counts: object, what: str) -> list[int]:
    if isinstance(counts, list | tuple) and len(counts) == 2 and {*map(type, counts)} <= {int, float}:
        n, s = counts
        if 0 <= s <= n <= 1e12 and (n, s) == (int(n), int(s)):
            return [int(n), int(s)]
    raise Refusal(
        "invalid_settings",
        f"{what} must be [n, s], the count of results and of those among them with P < {SIGNAL}, not {shown(counts)}",
    )
