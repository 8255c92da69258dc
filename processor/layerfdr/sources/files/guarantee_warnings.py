"""Watching a file's results for signs that the guarantee will not hold."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

from layerfdr.engine.records import Experiment, Look, Result
from layerfdr.engine.validation import read_evidence
from layerfdr.stats.diagnostics.order import Order
from layerfdr.stats.diagnostics.p_values import Values

#: From whatever came with a result to its groups, by layer or column.
GroupsOf = Callable[[Any], Mapping[str, Hashable]]

_BATCH = 128
#: At most this many experiments are kept in memory while an earlier one is still running.
_WAITING = 5000
_CURE = (
    "which voids the guarantee. Give them in the order in which the tests were planned or run, name that order with "
    "--order-by, or use --shuffle."
)


class GuaranteeWarnings:
    """Watches one session. Without `groups`, the order is not watched, which saves its memory."""

    def __init__(self, groups: GroupsOf | None, are_computed: bool, any_order_within: bool) -> None:
        self._groups, self._any_order_within = groups, any_order_within
        self._values = Values(are_computed)
        self._lone, self._starts, self._within = Order(), Order(), Order()
        self._p_values: list[float] = []
        self._sources: list[Any] = []
        #: In the order of their starts, each result's latest evidence.
        self._experiments: OrderedDict[str, dict[str, Result]] = OrderedDict()

    def add(self, p_value: float, source: Any) -> None:
        self._p_values.append(p_value)
        self._sources.append(source if self._groups else None)
        if len(self._p_values) == _BATCH:
            self._flush()

    def add_look(self, record: Experiment | Look, running: Mapping[str, object]) -> None:
        """Watches looks, not decisions: discoveries are decided early, so decisions would always look sorted."""
        latest = self._experiments.setdefault(record.experiment, {})
        for result in record.results:
            if not isinstance(result, Result):
                result = Result(
                    f"{result.variant}/{result.metric}", estimate=result.estimate, std_error=result.std_error
                )
            if (result.p_value, result.z, result.std_error, result.e_value) != (None,) * 4:
                latest[result.id] = result
        while self._experiments and (next(iter(self._experiments)) not in running or len(self._experiments) > _WAITING):
            self._settle_first()

    def _settle_first(self) -> None:
        """The least of its p-values stands for an experiment's rank among the others."""
        name, results = self._experiments.popitem(last=False)
        if p_values := [read_evidence(result, e_value_only=False)[0] for result in results.values()]:
            self._values.extend(p_values)
            if self._groups:
                self._starts.extend([min(p_values)], lambda index: {})
                self._within.extend([] if self._any_order_within else p_values, lambda index: {"experiment": name})

    def _flush(self) -> None:
        p_values, sources, groups = self._p_values, self._sources, self._groups
        self._values.extend(p_values)
        if groups:
            self._lone.extend(p_values, lambda index: groups(sources[index]))
        self._p_values, self._sources = [], []

    def warnings(self) -> Iterator[str]:
        self._flush()
        while self._experiments:
            self._settle_first()
        if how := self._lone.sorting():
            yield f"the rows look sorted {how}, {_CURE}"
        if how := self._starts.sorting():
            yield f"the experiments look sorted {how}, {_CURE}"
        elif self._within.sorted_within():
            yield f"each experiment's results look sorted by their evidence, {_CURE} portfolio takes them in any order."
        yield from self._values.warnings()
