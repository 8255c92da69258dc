"""Who has spent and earned each layer's budget, worked out from a session's decisions."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from layerfdr.engine.decision import Decision
from layerfdr.engine.session import Session
from layerfdr.reporting.budget import portfolios, stake_of


@dataclass(slots=True)
class Account:
    #: Stakes that were lost, and what discoveries brought in.
    spent: float = 0.0
    earned: float = 0.0


class Ledger:
    """Decisions come in their order. A decision of a hypothesis names only the groups that are layers."""

    def __init__(self, session: Session, by: str) -> None:
        self._rules, self._by = portfolios(session), by
        self._discoveries: dict[str, int] = {}
        #: By the group, or else by the experiment, whose verdict will name its group; and then by layer.
        self._accounts: dict[tuple[str | None, str | None], dict[str, Account]] = defaultdict(
            lambda: defaultdict(Account)
        )

    def add(self, decision: Decision, counted: bool) -> None:
        """One that is not `counted` still tells how many discoveries each layer has had."""
        if not self._rules:
            return
        levels = {layer: part.level for layer, part in decision.layers.items() if part.level is not None}
        for layer, part in decision.layers.items():
            rule, before = self._rules[layer], self._discoveries.get(layer, 0)
            self._discoveries[layer] = part.discoveries
            if not counted:
                continue
            earns = part.discoveries > before and (part.discoveries > 1 or rule.earn_first)
            if earns and decision.discovery:
                self._account(decision, layer).earned += rule.alpha
            # Above τ, a stake comes back only if there was no earlier look; a plan's never does.
            lost = decision.p_value > rule.lambda_ and (decision.p_value <= rule.tau or not _is_one_shot(decision))
            if lost and layer in levels and not decision.verdict:
                self._account(decision, layer).spent += stake_of(min(levels.values()), rule)

    def _account(self, decision: Decision, layer: str) -> Account:
        group = part.group if (part := decision.layers.get(self._by)) else None
        return self._accounts[group, None if group else decision.experiment][layer]

    def by_group(self, group_of: Mapping[str, str | None]) -> dict[str | None, dict[str, Account]]:
        """Each group's account in each layer. `group_of` tells each planned experiment's group."""
        merged: dict[str | None, dict[str, Account]] = defaultdict(lambda: defaultdict(Account))
        for (group, experiment), accounts in self._accounts.items():
            for layer, account in accounts.items():
                total = merged[group or group_of.get(experiment or "")][layer]
                total.spent += account.spent
                total.earned += account.earned
        return merged


def _is_one_shot(decision: Decision) -> bool:
    """As far as a decision tells: no share was taken from its p-value."""
    return not decision.role and (not decision.experiment or decision.raw_p_value == decision.p_value)
