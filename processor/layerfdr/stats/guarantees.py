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
    method, options = settings.method, settings.options
    if options.get("spending") == "overdraft":
        return Guarantee(False, "not proven: overdraft spending only reproduces the paper, and has no guarantee")
    sending = (_PLANNED, _BLIND) if settings.takes_experiments else (_BLIND,)
    if options.get("dependence") == "arbitrary" or method == "e-lond":
        assumptions = [f"each null {'e' if method == 'e-lond' else 'p'}-value is valid by itself"]
        if {"fisher", "stouffer"} & set(settings.combine.values()):
            assumptions.append("the p-values that are pooled within a group are independent")
        return Guarantee(True, "FDR ≤ α in every layer, under any dependence", (*assumptions, *sending))
    if settings.combine:
        return Guarantee(False, "not proven: pooled p-values depend on the past")

    assumptions = [_VALID_EXPERIMENTS if settings.takes_experiments else _VALID]
    if options.get("tau", 1) < 1 or method == "addis":
        assumptions.append(_CONSERVATIVE)
    if options.get("rho", 1) < 1:
        assumptions.append(f"no test has power above rho = {options['rho']:g}")
    statement = "mFDR ≤ α in every layer"
    if method == "lord":
        statement += ", and FDR ≤ α at each discovery"
    elif method in ("lond", "lond-modified"):
        statement = "FDR and mFDR ≤ α in every layer"
    elif method == "alpha-investing":
        statement = f"mFDR (η = {options['eta']:g}) ≤ α in every layer"
    elif method not in ("adaptive", "portfolio") and settings.all_layers == (HYPOTHESIS,):
        statement = "mFDR ≤ α, and FDR ≤ α too for independent p-values" + " that come one at a time" * (
            method == "lord++"
        )
    return Guarantee(True, statement, (*assumptions, *sending))
