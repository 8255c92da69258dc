"""A session's settings: checked once, complete, and fixed for good."""

from collections.abc import Collection, Mapping
from copy import deepcopy
from functools import cached_property, lru_cache
from math import ceil
from typing import Any

import orjson

from layerfdr.common.limits import MAX_LAYERS, as_name
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.stats.learning import checked_counts
from layerfdr.stats.methods import DEFAULT_METHOD, DEPENDENCES, METHODS, SPENDINGS, TRAITS
from layerfdr.stats.pooling import COMBINERS
from layerfdr.stats.rules.base import Parameters
from layerfdr.stats.rules.investing import fair_spend, greatest_reward
from layerfdr.stats.sequences import Horizon, JavanmardMontanari, Power, Sequence

HYPOTHESIS = "hypothesis"
#: The layer that a session's first plan adds.
SHIP = "ship"
_COMMON = ("method", "alpha", "layers", "individual", "layer_alphas")
NAMES = (*_COMMON, *dict.fromkeys(name for traits in TRAITS.values() for name in traits.defaults))

_HUGE = 1e12
#: Each number's least and greatest value, and whether it may equal them.
_RANGES = {
    "alpha": (0, 1, "()"),
    "lambda": (0, 1, "()"),
    "tau": (0, 1, "(]"),
    "w0": (0, 1, "[)"),
    "eta": (0, _HUGE, "(]"),
    "level": (0, 1, "()"),
    "spend": (0, _HUGE, "(]"),
    "reward": (0, _HUGE, "[]"),
    "rho": (0, 1, "(]"),
    "power": (1, 100, "(]"),
}


class Settings:
    """Built from the fields of an `open` record. Raises `Refusal` unless every one is known and applies."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        for name in given:
            if name not in NAMES:
                raise _invalid(f"unknown setting {shown(name)}{suggestion(name, NAMES)}")
        given = {name: value for name, value in given.items() if value is not None}
        self.method = _choice("method", given.get("method", DEFAULT_METHOD), METHODS)
        self.traits = TRAITS[self.method]
        self.alpha = _number("alpha", given.get("alpha", 0.05))
        #: The layers that the sender names groups for.
        self.layers = _layers(given.get("layers", ()))
        self.individual = _switch("individual", given.get("individual", True))
        #: Those, after the layer `hypothesis` if that is on.
        self.all_layers = (HYPOTHESIS, *self.layers) if self.individual else self.layers
        if not self.all_layers:
            raise _invalid("individual is false and there are no layers, so nothing would be tested")
        self.layer_alphas = {
            layer: _number("alpha", alpha, f"layer_alphas[{shown(layer)}]")
            for layer, alpha in _by_layer("layer_alphas", given, self.all_layers).items()
        }
        self.combine = {
            layer: _choice("combine", way, COMBINERS) for layer, way in _by_layer("combine", given, self.layers).items()
        }
        #: The method's own settings.
        self.options = self._options(given)
        self.rule = self.traits.rule(self.options)
        self.parameters = {
            layer: self._parameters(layer, self.layer_alphas.get(layer, self.alpha)) for layer in self.all_layers
        }
        self.takes_experiments = self.traits.takes_experiments and not self.combine

    @cached_property
    def ship_parameters(self) -> Parameters:
        return self._parameters(SHIP, self.alpha)

    def to_dict(self) -> dict[str, Any]:
        """As the fields of an `open` record, with the defaults spelt out."""
        fields = {"method": self.method, "alpha": self.alpha, "layers": list(self.layers)}
        optional = {"layer_alphas": self.layer_alphas, "combine": self.combine}
        return {
            **fields,
            "individual": self.individual,
            **deepcopy(self.options),
            **{name: deepcopy(value) for name, value in optional.items() if value},
        }

    def to_json(self) -> bytes:
        return self._json

    @cached_property
    def _json(self) -> bytes:
        """One copy for all the sessions that share these settings: orjson gives each result a buffer of 4 KiB."""
        return orjson.dumps(self.to_dict())

    def __eq__(self, other: object) -> bool:
        """Equal settings give equal decisions, in whatever order they list their layers."""
        return isinstance(other, Settings) and self._meaning() == other._meaning()

    def __repr__(self) -> str:
        return f"Settings({self.to_dict()})"

    def differences(self, other: "Settings") -> str:
        ours, theirs = self.to_dict(), other.to_dict()
        names = [name for name in NAMES if ours.get(name) != theirs.get(name)]
        if "method" in names:
            names = [name for name in names if name in _COMMON]
        return "; ".join(f"{name} is {shown(ours.get(name))}, not {shown(theirs.get(name))}" for name in names)

    def _meaning(self) -> tuple[object, ...]:
        rho, learning = self.options.get("rho", 1.0), [self.options.get(name) for name in ("learn", "learned")]
        return self.method, self.alpha, self.rule, self.parameters, self.combine, rho, learning

    def _options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        defaults = self.traits.defaults
        for name, value in given.items():
            if name not in defaults and name not in _COMMON and (name != "combine" or value):
                users = ", ".join(method for method in METHODS if name in TRAITS[method].defaults)
                raise _invalid(f"{name} does not apply to {self.method}; it is a setting of {users}")
        options: dict[str, Any] = {}
        for name, default in defaults.items():
            value = given.get(name, default)
            if value is None or name == "combine":
                continue
            if name == "sequence":
                options[name] = _checked_sequence(value)
            elif name == "learn":
                options[name] = _switch(name, value)
            elif name == "earn_first":
                if _switch(name, value):  # false is left out, so that an older worker can open such a session
                    options[name] = True
            elif name == "learned":
                options[name] = checked_counts(value, self.layers)
            elif name in _RANGES:
                options[name] = _number(name, value)
            else:
                options[name] = _choice(name, value, DEPENDENCES if name == "dependence" else SPENDINGS)
        for name in ("level", "spend", "reward", "rho"):
            if name in options and options["spending"] != "constant":
                raise _invalid(f'{name} applies only with spending "constant"')
        if "learned" in options and not options["learn"]:
            raise _invalid("learned applies only with learn")
        if options.get("lambda", 0) >= options.get("tau", 1):
            raise _invalid(f"lambda ({options['lambda']}) must be below tau ({options['tau']})")
        return options

    def _parameters(self, layer: str, alpha: float) -> Parameters:
        options = self.options
        w0 = options.get("w0", alpha / self.traits.w0_divisor)
        if w0 > alpha:
            raise _invalid(f"w0 ({w0}) must not exceed the alpha of layer {shown(layer)} ({alpha})")
        eta = options.get("eta", 1.0)
        level = options.get("level", alpha)
        spend = options.get("spend", fair_spend(level))
        reward = spend + alpha
        if options.get("spending") == "constant":
            reward = _constant_reward(options, alpha, level, spend)
            if alpha * eta < spend:
                enough = (ceil(min(spend / alpha, _HUGE) * 100 * (1 + 1e-12))) / 100
                raise _invalid(
                    f"the first test spends {spend:.4g}, but layer {shown(layer)} starts with a wealth of "
                    f"only alpha × eta = {alpha * eta:.4g}; eta {enough} or more would do"
                )
        spec = options.get("sequence", "jm")
        sequence = _sequence("jm", 0) if spec == "jm" else _sequence(*next(iter(spec.items())))
        lambda_, tau = options.get("lambda", 0.0), options.get("tau", 1.0)
        return Parameters(alpha, sequence, w0, lambda_, tau, eta, level, spend, reward, "earn_first" in options)


def _constant_reward(options: Mapping[str, Any], alpha: float, level: float, spend: float) -> float:
    bound = greatest_reward(alpha, level, spend, options.get("rho", 1.0)) + 1e-14  # rounding
    reward: float = options.get("reward", spend + alpha)
    if reward > bound:
        remedy = f"set reward to {bound:.6g} or less" if bound >= 0 else "raise spend or lower level"
        raise _invalid(
            f"a reward of {reward:.6g} exceeds min(spend/rho + alpha, spend/level + alpha - 1) = "
            f"{bound:.6g}, so mFDR would not be controlled; {remedy}"
        )
    return reward


def _invalid(message: str) -> Refusal:
    return Refusal("invalid_settings", message)


def _choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise _invalid(f"{name} must be one of {', '.join(choices)}, not {shown(value)}{suggestion(value, choices)}")
    return value


def _switch(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise _invalid(f"{name} must be true or false, not {shown(value)}")
    return value


def _number(name: str, value: object, what: str = "") -> float:
    low, high, ends = _RANGES[name]
    if isinstance(value, int | float) and not isinstance(value, bool):
        on_an_end = (value == low and ends[0] == "[") or (value == high and ends[1] == "]")
        if low < value < high or on_an_end:
            return float(value)
    above = "at least" if ends[0] == "[" else "above"
    below = "at most" if ends[1] == "]" else "below"
    raise _invalid(f"{what or name} must be a number {above} {low} and {below} {high:g}, not {shown(value)}")


def _layers(value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple):
        raise _invalid(f'layers must be a list of names, such as ["team", "metric"], not {shown(value)}')
    if len(value) > MAX_LAYERS:
        raise Refusal("too_large", f"{len(value)} layers are too many; the limit is {MAX_LAYERS}")
    layers = tuple(as_name(layer, "a layer's name", "invalid_settings") for layer in value)
    if HYPOTHESIS in layers:
        raise _invalid("the layer 'hypothesis' is built in, and set by `individual`; give yours another name")
    if len(set(layers)) < len(layers):
        raise _invalid(f"layers lists a name twice: {shown(value)}")
    return layers


def _by_layer(name: str, given: Mapping[str, Any], layers: tuple[str, ...]) -> Mapping[str, Any]:
    value = given.get(name, {})
    if not isinstance(value, Mapping):
        raise _invalid(f"{name} must map a layer's name to its value, not be {shown(value)}")
    for layer in value:
        if layer not in layers:
            raise _invalid(f"{name} names {shown(layer)}, which is not in layers{suggestion(layer, layers)}")
    return value


def _checked_sequence(value: object) -> str | dict[str, float]:
    match value:
        case "jm":
            return "jm"
        case {"power": s, **rest} if not rest:
            return {"power": _number("power", s, "the sequence's power")}
        case {"horizon": int() | float() as n, **rest} if not rest and not isinstance(n, bool):
            if 1 <= n <= 2**53 and n == int(n):
                return {"horizon": int(n)}
    raise _invalid(f'sequence must be "jm", {{"power": s}} or {{"horizon": N}} with a whole N ≥ 1, not {shown(value)}')


@lru_cache(maxsize=256)
def _sequence(kind: str, value: float) -> Sequence:
    if kind == "jm":
        return JavanmardMontanari()
    return Power.of(value) if kind == "power" else Horizon(int(value))


@lru_cache(maxsize=1024)
def shared_settings(text: bytes) -> Settings:
    """From `to_json`. Settings take more memory than the rest of a young session, and many sessions have the same."""
    return Settings(orjson.loads(text))
