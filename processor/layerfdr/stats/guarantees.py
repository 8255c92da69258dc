"""What is proven for a session's settings, and what that rests on."""

from dataclasses import dataclass

from layerfdr.stats.settings import HYPOTHESIS, Settings

_VALID = "null p-values are valid given the past, as independent ones are"
_VALID_EXPERIMENTS = (
    "null p-values are valid given the past and the other experiments, as separately randomised ones are "
    "(within one, any dependence is allowed; a lone result is an experiment of one)"
)
_PLANNED = (
    "looks are sent on a schedule, and an experiment's hypotheses, weights, planned length and moment of starting "
    "do not depend on its own data"
)
_CONSERVATIVE = "null p-values are uniformly conservative"
_BLIND = "whether a result is sent, its place in the order and its groups do not depend on its p-value"


@dataclass(frozen=True)
class Guarantee:
    proven: bool
    #: The error rate that is held at α in every layer, or why none is.
    statement: str
    assumptions: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.statement}, if {'; '.join(self.assumptions)}" if self.proven else self.statement


def guarantee(settings: Settings) -> Guarantee:
    traits, options = settings.traits, settings.options
    if options.get("spending") == "overdraft":
        return Guarantee(False, "not proven: overdraft spending only reproduces the paper, and has no guarantee")
    sending = (_PLANNED, _BLIND) if settings.takes_experiments else (_BLIND,)
    if options.get("dependence") == "arbitrary" or traits.under_any_dependence:
        assumptions = [f"each null {'e' if traits.needs_e_values else 'p'}-value is valid by itself"]
        if {"fisher", "stouffer"} & set(settings.combine.values()):
            assumptions.append("the p-values that are pooled within a group are independent")
        return Guarantee(True, "FDR ≤ α in every layer, under any dependence", (*assumptions, *sending))
    if settings.combine:
        return Guarantee(False, "not proven: pooled p-values depend on the past")

    assumptions = [_VALID_EXPERIMENTS if settings.takes_experiments else _VALID]
    if options.get("tau", 1) < 1 or traits.needs_conservative_nulls:
        assumptions.append(_CONSERVATIVE)
    if options.get("rho", 1) < 1:
        assumptions.append(f"no test has power above rho = {options['rho']:g}")
    alone = settings.all_layers == (HYPOTHESIS,)
    statement = (alone and traits.holds_in_one_layer) or traits.holds.format_map(options)
    return Guarantee(True, statement, (*assumptions, *sending))
