"""The page of a session's budget: its settings, and for each layer two small charts over the session's decisions."""

from collections.abc import Mapping, Sequence
from math import ceil, floor, log10
from typing import Any, NamedTuple

import msgspec

#: The edges of a chart's plot, as in templates/budget.html.
_LEFT, _RIGHT, _TOP, _BOTTOM = 40, 294, 8, 78


class Chart(NamedTuple):
    caption: str
    #: The labels of the lowest and the highest value.
    low: str
    high: str
    points: str


def settings_in_words(settings: Mapping[str, Any]) -> list[str]:
    shown = {name: value for name, value in settings.items() if name not in ("layers", "individual", "learned")}
    return [f"{name} {each if isinstance(each, str) else _json(each)}" for name, each in shown.items()]


def charts(layer: str, points: Sequence[Mapping[str, Any]]) -> list[Chart]:
    own = [(point["seq"], point["layers"][layer]) for point in points if layer in point["layers"]]
    last = points[-1]["seq"] if points else 1
    found = [(seq, part["discoveries"]) for seq, part in own]
    most = max((count for _, count in found), default=0) or 1
    levels = [(seq, log10(part["level"])) for seq, part in own if part["level"]]
    low = floor(min((level for _, level in levels), default=0))
    high = max(low + 1, ceil(max((level for _, level in levels), default=0)))
    return [
        Chart("Discoveries", "0", f"{most:,}", _line(found, last, 0, most)),
        Chart("Level (log scale)", f"1e{low}", f"1e{high}", _line(levels, last, low, high)),
    ]


def _line(values: Sequence[tuple[int, float]], last: int, low: float, high: float) -> str:
    """The first point comes twice, so that a lone one is drawn."""
    across, up = (_RIGHT - _LEFT) / max(last - 1, 1), (_BOTTOM - _TOP) / (high - low)
    return " ".join(
        f"{_LEFT + across * (seq - 1):.1f},{_BOTTOM - up * (value - low):.1f}" for seq, value in (*values[:1], *values)
    )


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
