"""What is kept of a plan while it runs, and after its end.

A running one has the parts of any experiment (`engine/running.py`), and two more:

    design       written once: its rules, and the labels that its verdicts echo
    standing     each result's latest evidence, each variant's verdict, and the discoveries that it has made
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import msgspec

from layerfdr.engine.decision import Check, Effect
from layerfdr.engine.records import Look
from layerfdr.engine.running import Running
from layerfdr.stats.effects import interval_at
from layerfdr.stats.looks import Planned
from layerfdr.stats.settings import SHIP
from layerfdr.stats.verdicts import Design, PlanPolicy, Standing, Verdict, check_state


class Labels(msgspec.Struct, array_like=True, gc=False):
    """Of the plan. `meta` is JSON text."""

    groups: dict[str, str]
    meta: str | None
    date: str | None


class Summary(msgspec.Struct, array_like=True, gc=False):
    """One variant, as a verdict tells of it."""

    name: str
    verdict: Verdict | None
    #: The least P of its goals, and that goal's level in the layer `ship`.
    p_value: float
    level: float | None
    #: Each `Check`, as a list of its fields.
    checks: list[Sequence[Any]]


class EndedPlan(msgspec.Struct, array_like=True, gc=False):
    labels: Labels
    #: In each layer, and then in `ship`.
    discoveries: list[int]
    variants: list[Summary]

    def pack(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        return msgspec.msgpack.decode(packed, type=cls)


class RunningPlan(Running):
    __slots__ = ("cells", "design", "discoveries", "goals", "keys", "labels", "last_date", "rows", "standing", "users")

    def adopt(self, design: Design, labels: Labels, standing: Standing, discoveries: list[int]) -> None:
        self.design, self.labels, self.standing = design, labels, standing
        #: How many it has made in each layer, and then in `ship`.
        self.discoveries = discoveries
        #: Of the last look that counted.
        self.users: dict[str, float] = {}
        self.last_date: str | None = None
        #: For each variant, the hypothesis of each metric; None for a guardrail.
        self.rows: list[list[Planned | None]] = [
            [self.planned.get(f"{variant.name}/{metric.name}") for metric in design.metrics]
            for variant in standing.variants
        ]
        #: Every result, in the plan's order: its variant and metric by name, and all that a look needs of it.
        self.keys = [(variant.name, metric.name) for variant in standing.variants for metric in design.metrics]
        self.cells = [
            cell
            for variant, row in zip(standing.variants, self.rows, strict=True)
            for cell in zip(design.metrics, variant.results, row, strict=True)
        ]
        #: For each variant, the hypotheses of its goals, which alone have a level in `ship`.
        self.goals = [[each for each in row if each and each.levels[-1] is not None] for row in self.rows]

    def stop_record(self, session: str) -> Look:
        return Look("look", session, self.name, stopped=True)

    def has_won(self, variant: int) -> bool:
        for each in self.goals[variant]:  # noqa: SIM110, since `any` takes five times as long
            if each.seq and each.p_value < each.bound:
                return True
        return False

    def checks(self, variant: int) -> list[Check]:
        results, row = self.standing.variants[variant].results, self.rows[variant]
        return [
            Check(
                metric.name, metric.role, metric.good, metric.margin,
                check_state(result, won=each is not None and each.p_value < each.bound),
                result.estimate, result.std_error, result.alarm, metric.relative,
            )
            for metric, result, each in zip(self.design.metrics, results, row, strict=True)
            if metric.role != "secondary"
        ]  # fmt: skip

    def summary(self, variant: int) -> Summary:
        own = self.standing.variants[variant]
        best = min(self.goals[variant], key=lambda each: each.p_value, default=None)
        checks: list[Sequence[Any]] = [msgspec.structs.astuple(check) for check in self.checks(variant)]
        p_value, level = (best.p_value, best.levels[-1]) if best else (1.0, None)
        return Summary(own.name, own.verdict, p_value, level, checks)

    def as_ended(self) -> EndedPlan:
        return EndedPlan(self.labels, self.discoveries, list(map(self.summary, range(len(self.rows)))))

    def position_of(self, hypothesis: Planned) -> tuple[int, int]:
        """The indexes of its variant and its metric."""
        variant = hypothesis.index * len(self.rows) // len(self.ids)
        return variant, next(index for index, each in enumerate(self.rows[variant]) if each is hypothesis)

    def effect(self, variant: int, metric: int) -> Effect | None:
        result, hypothesis = self.standing.variants[variant].results[metric], self.rows[variant][metric]
        if hypothesis is None or result.estimate is None or result.std_error is None:
            return None
        sides = 1 if self.design.metrics[metric].role == "goal" else 2
        each_tail = hypothesis.bound * PlanPolicy(self.design.earliest).final_share / sides
        return Effect(result.estimate, *interval_at(result.estimate, result.std_error, each_tail))

    def describe(self, layers: Sequence[str]) -> dict[str, Any]:
        """With each variant's verdict so far and its checks, and the state of the split."""
        described, design = super().describe((*layers, SHIP)), self.design
        variants = {}
        for index, variant in enumerate(self.standing.variants):
            checks = msgspec.to_builtins(self.checks(index))
            variants[variant.name] = {"verdict": variant.verdict, "dropped": variant.dropped, "checks": checks}
            for number, (metric, each) in enumerate(zip(design.metrics, self.rows[index], strict=True)):
                if each:
                    hypothesis = described["hypotheses"][self.ids[each.index]]
                    hypothesis |= {"variant": variant.name, "metric": metric.name, "role": metric.role}
                    hypothesis |= {"good": metric.good, "effect": msgspec.to_builtins(self.effect(index, number))}
                    hypothesis["relative"] = metric.relative
                    hypothesis["discovery"] = each.p_value < each.bound if each.seq else None
                    if metric.role != "goal":
                        del hypothesis["levels"][SHIP]
        return described | {
            "variants": variants,
            "skewed": self.standing.skewed,
            "split": dict(design.split) or None,
            "users": dict(self.users) or None,
            "earliest": design.earliest,
            "groups": dict(self.labels.groups),
            "meta": self.labels.meta and msgspec.json.decode(self.labels.meta),
            "plan_date": self.labels.date,
            "date": self.last_date,
        }

    def part_names(self) -> list[str]:
        return [*super().part_names(), "design", "standing"]

    def parts(self, names: Iterable[str]) -> dict[str, Any]:
        own = {
            "design": (self.design, self.labels),
            "standing": (self.standing, self.discoveries, self.users, self.last_date),
        }
        names = list(names)
        parts = super().parts([name for name in names if name not in own])
        return parts | {name: own[name] for name in names if name in own}

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        running = super().from_parts(parts)
        design, labels = msgspec.convert(parts["design"], tuple[Design, Labels])
        standing, discoveries, users, last_date = msgspec.convert(
            parts["standing"], tuple[Standing, list[int], dict[str, float], str | None]
        )
        running.adopt(design, labels, standing, discoveries)
        running.users, running.last_date = users, last_date
        found = sum(each is not None for row in running.rows for each in row)
        if found != len(running.ids) or not running.cells:
            raise ValueError(f"the parts of experiment {running.name!r} do not fit together")
        return running


def running_from_parts(parts: Mapping[str, Any]) -> Running:
    """Of either kind."""
    return (RunningPlan if parts.keys() & {"design", "standing"} else Running).from_parts(parts)
