"""One running experiment, and the parts in which it is stored, so that a look rewrites only what it changed.

start        written once: its number, its name, and whether it is always valid
plan.<n>     written once: a page of its hypotheses, each with its id, groups, weight and levels
progress     how far it has got
sides        the side of each hypothesis that has been given one
look.<n>     hypothesis n's best look, whether it has had its refund, and its seq
meta.<n>     hypothesis n's meta, and hashes of those that it has replaced
late.<n>     an id that the start did not have
"""

from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import Any, Self

import msgspec
from xxhash import xxh32_intdigest

from layerfdr.common.limits import MAX_NAME_BYTES
from layerfdr.engine.decision_builders import effect_of
from layerfdr.engine.records import Experiment, OfExperiment
from layerfdr.stats.evidence import Alternative
from layerfdr.stats.looks import CountedLook, Planned
from layerfdr.stats.procedure import least_level

#: With the longest names, a page is about half of what a broker takes in one record.
_NAMES_IN_A_PAGE = 2**19 // MAX_NAME_BYTES
_REPLACED_METAS = 64
#: A side is stored as its index here.
_SIDES: tuple[Alternative, ...] = ("two-sided", "greater", "less")

_PlanRow = tuple[str, list[str], float, list[float | None]]


class Running:
    __slots__ = (
        "always_valid",
        "changed",
        "decision_bytes",
        "fingerprint",
        "ids",
        "late",
        "metas",
        "name",
        "number",
        "planned",
        "progress",
        "sides",
        "stored",
    )  # fmt: skip

    def __init__(self, number: int, name: str, always_valid: bool, planned: dict[str, Planned]) -> None:
        #: Counts the session's experiments in the order of their starts.
        self.number = number
        self.name, self.always_valid, self.planned = name, always_valid, planned
        self.ids = list(planned)
        #: The highest so far, and the fingerprint of the first evidence that came with it.
        self.progress, self.fingerprint = 0.0, 0
        #: The most that its decisions can take.
        self.decision_bytes = 0
        self.metas: dict[int, tuple[str, list[int]]] = {}
        self.late: dict[str, None] = {}
        #: By id, the first side that was given.
        self.sides: dict[str, Alternative] = {}
        #: For a store: the parts that it has, and those that have changed since.
        self.stored: set[str] = set()
        self.changed: set[str] = set()

    @property
    def held(self) -> int:
        """What it counts towards the session's limit."""
        return len(self.late) + sum(not each.seq for each in self.planned.values())

    def stop_record(self, session: str) -> OfExperiment:
        """The record that ends it where it is, with no evidence."""
        return Experiment("experiment", session, self.name, [], progress=self.progress, stopped=True)

    def reach(self, progress: float, fingerprint: int) -> None:
        if progress > self.progress or (progress == self.progress and fingerprint and not self.fingerprint):
            self.progress, self.fingerprint = progress, fingerprint
            self.changed.add("progress")

    def reserve(self, size: int) -> None:
        if size:
            self.decision_bytes += size
            self.changed.add("progress")

    def fix_sides(self, given: Mapping[str, Alternative]) -> None:
        for id, side in given.items():
            if id not in self.sides and (each := self.planned.get(id)):
                self.sides[self.ids[each.index]] = _SIDES[_SIDES.index(side)]  # no copy of either text is kept
                self.changed.add("sides")

    def add_late(self, id: str) -> None:
        self.changed.add(f"late.{len(self.late)}")
        self.late[id] = None

    def meta(self, index: int) -> Any:
        return msgspec.json.decode(self.metas[index][0]) if index in self.metas else None

    def is_new_meta(self, index: int, text: str, progress: float) -> bool:
        """A record that gets no further may be a repeat, which must not bring back a meta that was replaced."""
        present, replaced = self.metas.get(index, ("", []))
        if text == present:
            return False
        return progress > self.progress or (
            len(replaced) < _REPLACED_METAS and xxh32_intdigest(text.encode()) not in replaced
        )

    def set_meta(self, index: int, text: str) -> None:
        present, replaced = self.metas.get(index, ("", []))
        if present and len(replaced) < _REPLACED_METAS:
            replaced = [*replaced, xxh32_intdigest(present.encode())]
        self.metas[index] = text, replaced
        self.changed.add(f"meta.{index}")

    def describe(self, layers: Sequence[str]) -> dict[str, Any]:
        """As JSON values. A level is None where no layer was pending."""
        hypotheses = {
            id: {
                "level": None if each.bound == inf else each.bound,
                "p_value": each.p_value,
                "raw_p_value": each.best and each.best.p_value,
                "discovery": True if each.seq else None,
                "seq": each.seq or None,
                "levels": dict(zip(layers, each.levels, strict=True)),
                "groups": {layer: group for layer, group in zip(layers, each.groups, strict=False) if group},
                "weight": each.weight,
                "effect": msgspec.to_builtins(effect_of(each.best, each.bound)),
                "meta": self.meta(each.index),
            }
            for id, each in self.planned.items()
        }
        return {
            "progress": self.progress,
            "always_valid": self.always_valid,
            "hypotheses": hypotheses,
            "unplanned": list(self.late),
        }

    def part_names(self) -> list[str]:
        return [
            "start",
            *(f"plan.{n}" for n in range(0, len(self.ids), self._page_size())),
            "progress",
            *["sides"] * bool(self.sides),
            *(f"look.{each.index}" for each in self.planned.values() if each.best or each.seq),
            *(f"meta.{index}" for index in sorted(self.metas)),
            *(f"late.{n}" for n in range(len(self.late))),
        ]

    def _page_size(self) -> int:
        return _NAMES_IN_A_PAGE // (1 + len(self.planned[self.ids[0]].groups)) if self.ids else 1

    def parts(self, names: Iterable[str]) -> dict[str, Any]:
        late, parts = list(self.late), {}
        for name in names:
            kind, _, number = name.partition(".")
            n = int(number or 0)
            value: Any
            if kind == "look":
                each = self.planned[self.ids[n]]
                value = each.best and msgspec.structs.astuple(each.best), each.refunded, each.seq
            elif kind == "progress":
                value = self.progress, self.fingerprint, self.decision_bytes
            elif kind == "sides":
                value = [_SIDES.index(self.sides[id]) if id in self.sides else None for id in self.ids]
            elif kind == "start":
                value = self.number, self.name, self.always_valid, len(self.ids)
            elif kind == "plan":
                page = ((id, self.planned[id]) for id in self.ids[n : n + self._page_size()])
                value = [(id, each.groups, each.weight, each.levels) for id, each in page]
            else:
                value = self.metas[n] if kind == "meta" else late[n]
            parts[name] = value
        return parts

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        """Raises a `ValueError` or a `LookupError` if one is damaged or missing."""

        def numbered(kind: str, shape: Any) -> list[tuple[int, Any]]:
            names = (name for name in parts if name.startswith(kind + "."))
            return sorted((int(name[len(kind) + 1 :]), msgspec.convert(parts[name], shape)) for name in names)

        number, name, always_valid, count = msgspec.convert(parts["start"], tuple[int, str, bool, int])
        rows = [row for _, page in numbered("plan", list[_PlanRow]) for row in page]
        if len(rows) != count:
            raise ValueError(f"experiment {name!r} has {len(rows)} of its {count} hypotheses")
        planned = {
            id: Planned(index, groups, weight, levels, least_level(levels))
            for index, (id, groups, weight, levels) in enumerate(rows)
        }
        running = cls(number, name, always_valid, planned)
        running.progress, running.fingerprint, running.decision_bytes = msgspec.convert(
            parts["progress"], tuple[float, int, int]
        )
        for index, (best, refunded, seq) in numbered("look", tuple[CountedLook | None, bool, int]):
            each = planned[running.ids[index]]
            each.refunded, each.seq = refunded, seq
            if best:
                each.take(best)
        if "sides" in parts:
            sides = zip(running.ids, msgspec.convert(parts["sides"], list[int | None]), strict=True)
            running.sides = {id: _SIDES[side] for id, side in sides if side is not None}
        running.metas = dict(numbered("meta", tuple[str, list[int]]))
        running.late = dict.fromkeys(id for _, id in numbered("late", str))
        running.stored = set(parts)
        return running


def name_in_start(part: Sequence[Any]) -> str:
    return str(part[1])
