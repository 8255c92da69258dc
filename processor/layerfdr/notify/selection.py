"""Which decisions a destination gets."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from layerfdr.engine.decision import Decision
from layerfdr.errors import shown, suggestion

log = logging.getLogger(__name__)


def groups_of(decision: Decision) -> dict[str, str]:
    in_layers = {name: part.group for name, part in decision.layers.items() if part.group is not None}
    return decision.groups or in_layers


@dataclass
class Selection:
    #: `--only`: the values that pass, by a group's layer or by `session`, `experiment` or `verdict`.
    only: Mapping[str, Collection[str]] = field(default_factory=dict)
    discoveries: bool = False
    #: `--skip`: each as its session and `seq`.
    skipped: Collection[tuple[str, int]] = ()
    _warned: set[str] = field(default_factory=set)

    def takes(self, decision: Decision, is_archive: bool) -> bool:
        if not (is_archive or decision.verdict or (self.discoveries and decision.discovery)):
            return False
        if self.only and not self._matches(decision):
            return False
        if (decision.session, decision.seq) in self.skipped:
            log.warning("decision %d of the session %s is left out, by --skip", decision.seq, shown(decision.session))
            return False
        return True

    def _matches(self, decision: Decision) -> bool:
        own = {"session": decision.session, "experiment": decision.experiment, "verdict": decision.verdict}
        values: dict[str, set[str | None]] = {name: {value} for name, value in {**groups_of(decision), **own}.items()}
        if decision.checks:  # a verdict is about each of its goals and guardrails
            values["metric"] = {check.metric for check in decision.checks}
        for name in self.only.keys() - values.keys() - self._warned:  # perhaps misspelt
            self._warned.add(name)
            log.warning(
                "--only leaves out each decision that has no group in %s, such as decision %d of the session %s%s",
                shown(name), decision.seq, shown(decision.session), suggestion(name, values),
            )  # fmt: skip
        return all(values.get(name, set()).intersection(passing) for name, passing in self.only.items())
