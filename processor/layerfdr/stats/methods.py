"""The methods by name: the settings that each takes, with their defaults, and the rule that runs it."""

from typing import Any

from layerfdr.stats.rules.adaptive import Adaptive
from layerfdr.stats.rules.base import Rule
from layerfdr.stats.rules.investing import ConstantInvesting, OverdraftInvesting, PacedInvesting
from layerfdr.stats.rules.lond import DependentLond, Lond, ModifiedLond
from layerfdr.stats.rules.lord import Lord
from layerfdr.stats.rules.portfolio import Portfolio

#: None stands for a default that depends on the layer's α, or for no value at all.
DEFAULTS: dict[str, dict[str, Any]] = {
    "lord": {"sequence": {"power": 1.2}, "combine": None},
    "lond": {"sequence": "jm", "dependence": "independent", "combine": None},
    "lond-modified": {"sequence": "jm", "combine": None},
    "alpha-investing": {
        "spending": "paced",
        "eta": 1.0,
        **dict.fromkeys(("level", "spend", "reward", "rho", "combine")),
    },
    "lord++": {"sequence": "jm", "w0": None, "combine": None},
    "saffron": {"sequence": {"power": 1.6}, "w0": None, "lambda": 0.5},
    "addis": {"sequence": {"power": 1.6}, "w0": None, "lambda": 0.25, "tau": 0.5},
    "e-lond": {"sequence": "jm"},
    "adaptive": {"lambda": 0.5, "tau": 1.0},
    "portfolio": {"lambda": 0.5, "tau": 1.0, "learn": True},
}
METHODS = tuple(DEFAULTS)
#: Those that take experiments, the default for them first.
EXPERIMENT_METHODS = ("portfolio", "lond", "lond-modified", "lord++")

DEPENDENCES: dict[str, type[Rule]] = {"independent": Lond, "arbitrary": DependentLond}
SPENDINGS: dict[str, type[Rule]] = {
    "paced": PacedInvesting,
    "constant": ConstantInvesting,
    "overdraft": OverdraftInvesting,
}


def rule_for(method: str, options: dict[str, Any]) -> type[Rule]:
    if method == "lond":
        return DEPENDENCES[options["dependence"]]
    if method == "alpha-investing":
        return SPENDINGS[options["spending"]]
    if method in ("lord++", "saffron", "addis"):
        from layerfdr.stats.rules.saffron import Addis, LordPlusPlus  # the only rules that need NumPy

        return LordPlusPlus if method == "lord++" else Addis
    rules: dict[str, type[Rule]] = {
        "lord": Lord,
        "lond-modified": ModifiedLond,
        "e-lond": Lond,
        "adaptive": Adaptive,
        "portfolio": Portfolio,
    }
    return rules[method]
