"""The table of methods: the rule that runs each, its settings, what it can take, and what is proven of it.

No other code asks for a method's name. It asks this table, through `Settings.traits`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from layerfdr.stats.rules.adaptive import Adaptive
from layerfdr.stats.rules.base import Rule
from layerfdr.stats.rules.investing import ConstantInvesting, OverdraftInvesting, PacedInvesting
from layerfdr.stats.rules.lond import DependentLond, Lond, ModifiedLond
from layerfdr.stats.rules.lord import Lord
from layerfdr.stats.rules.portfolio import Portfolio

Options = Mapping[str, Any]

DEPENDENCES: dict[str, type[Rule]] = {"independent": Lond, "arbitrary": DependentLond}
SPENDINGS: dict[str, type[Rule]] = {
    "paced": PacedInvesting,
    "constant": ConstantInvesting,
    "overdraft": OverdraftInvesting,
}


@dataclass(frozen=True, slots=True)
class Traits:
    #: From the method's settings to the rule that runs it.
    rule: Callable[[Options], type[Rule]]
    #: The settings that it takes. None stands for a default that depends on the layer's α, or for no value at all.
    defaults: Options
    #: The default `w0` is α over this.
    w0_divisor: int = 2

    takes_experiments: bool = False
    #: It weighs an experiment's results, and gives them their levels together, whatever their order.
    takes_weights: bool = False
    takes_plans: bool = False
    takes_layer_p_values: bool = True
    needs_e_values: bool = False

    #: What is proven, with any of its settings in braces; and more, if `hypothesis` is the only layer.
    holds: str = "mFDR ≤ α in every layer"
    holds_in_one_layer: str = ""
    under_any_dependence: bool = False
    needs_conservative_nulls: bool = False


def _with_numpy(rule: str) -> Callable[[Options], type[Rule]]:
    """These rules alone need NumPy, which would slow the start of every command."""

    def load(options: Options) -> type[Rule]:
        from layerfdr.stats.rules import saffron

        found: type[Rule] = getattr(saffron, rule)
        return found

    return load


_FDR = "FDR and mFDR ≤ α in every layer"
_FDR_IF_INDEPENDENT = "mFDR ≤ α, and FDR ≤ α too for independent p-values"

TRAITS = {
    "lord": Traits(
        lambda options: Lord,
        {"sequence": {"power": 1.2}, "combine": None},
        holds="mFDR ≤ α in every layer, and FDR ≤ α at each discovery",
    ),
    "lond": Traits(
        lambda options: DEPENDENCES[options["dependence"]],
        {"sequence": "jm", "dependence": "independent", "combine": None},
        takes_experiments=True,
        holds=_FDR,
    ),
    "lond-modified": Traits(
        lambda options: ModifiedLond, {"sequence": "jm", "combine": None}, takes_experiments=True, holds=_FDR
    ),
    "alpha-investing": Traits(
        lambda options: SPENDINGS[options["spending"]],
        {"spending": "paced", "eta": 1.0, **dict.fromkeys(("level", "spend", "reward", "rho", "combine"))},
        holds="mFDR (η = {eta:g}) ≤ α in every layer",
    ),
    "lord++": Traits(
        _with_numpy("LordPlusPlus"),
        {"sequence": "jm", "w0": None, "combine": None},
        w0_divisor=10,
        takes_experiments=True,
        holds_in_one_layer=f"{_FDR_IF_INDEPENDENT} that come one at a time",
    ),
    "saffron": Traits(
        _with_numpy("Addis"),
        {"sequence": {"power": 1.6}, "w0": None, "lambda": 0.5},
        holds_in_one_layer=_FDR_IF_INDEPENDENT,
    ),
    "addis": Traits(
        _with_numpy("Addis"),
        {"sequence": {"power": 1.6}, "w0": None, "lambda": 0.25, "tau": 0.5},
        holds_in_one_layer=_FDR_IF_INDEPENDENT,
        needs_conservative_nulls=True,
    ),
    "e-lond": Traits(
        lambda options: Lond,
        {"sequence": "jm"},
        takes_layer_p_values=False,
        needs_e_values=True,
        under_any_dependence=True,
    ),
    "adaptive": Traits(lambda options: Adaptive, {"lambda": 0.5, "tau": 1.0}, takes_layer_p_values=False),
    "portfolio": Traits(
        lambda options: Portfolio,
        {"lambda": 0.5, "tau": 1.0, "learn": True, "earn_first": None, "learned": None},
        takes_experiments=True,
        takes_weights=True,
        takes_plans=True,
        takes_layer_p_values=False,
    ),
}
METHODS = tuple(TRAITS)

DEFAULT_METHOD, DEFAULT_FOR_EXPERIMENTS = "lord", "portfolio"
#: Those that take experiments, the default for them first.
EXPERIMENT_METHODS = tuple(
    dict.fromkeys([DEFAULT_FOR_EXPERIMENTS, *(name for name in METHODS if TRAITS[name].takes_experiments)])
)
