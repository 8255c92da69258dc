"""Seeded Monte Carlo checks of each guarantee in each layer, and proof that the check can fail."""

from functools import cache

import numpy as np
import pytest

from layerfdr import Session
from layerfdr.simulation.power import Design
from layerfdr.simulation.trials import rates
from layerfdr.stats.rules.lord import Lord
from layerfdr.stats.settings import Settings

ALPHA = 0.2  # large, so that errors are common enough to count
LAYERS = {"team": 20, "metric": 40}
DESIGNS = {
    "crossed": (Design(200, LAYERS, true_share=0.05, effect=4.5, true_groups=0.25), 250),
    "nested": (Design(200, LAYERS, true_share=0.2, effect=4.5, true_groups=0.25, nested=True), 250),
    "all null": (Design(40, LAYERS, true_share=0), 1500),
    "one shared control": (Design(200, LAYERS, 0.05, 4.5, 0.25, correlation=0.8, variants=200), 250),
}
INDEPENDENT = ["crossed", "nested", "all null"]
#: The settings, the rates that they are proven to hold, and the designs that meet their assumptions.
CLAIMS = [
    ({"method": "lord"}, ["mfdr"], INDEPENDENT),
    ({"method": "lord", "individual": False}, ["mfdr"], INDEPENDENT),
    ({"method": "lord", "layer_alphas": {"team": 0.05}}, ["mfdr"], INDEPENDENT),
    ({"method": "lond", "sequence": {"horizon": 40}}, ["fdr", "mfdr"], INDEPENDENT),
    ({"method": "lond"}, ["fdr", "mfdr"], INDEPENDENT),
    ({"method": "lond-modified", "sequence": {"power": 1.6}}, ["fdr", "mfdr"], INDEPENDENT),
    ({"method": "lond", "dependence": "arbitrary", "sequence": {"power": 1.6}}, ["fdr"], list(DESIGNS)),
    ({"method": "lond", "dependence": "arbitrary", "combine": {"team": "bonferroni"}}, ["fdr"], list(DESIGNS)),
    ({"method": "e-lond", "sequence": {"power": 1.6}}, ["fdr"], list(DESIGNS)),
    ({"method": "alpha-investing"}, ["mfdr"], INDEPENDENT),
    ({"method": "alpha-investing", "spending": "constant", "eta": 3}, ["mfdr"], INDEPENDENT),
    ({"method": "lord++"}, ["mfdr"], INDEPENDENT),
    ({"method": "saffron"}, ["mfdr"], INDEPENDENT),
    ({"method": "addis"}, ["mfdr"], INDEPENDENT),
    ({"method": "adaptive"}, ["mfdr"], INDEPENDENT),
    ({"method": "adaptive", "lambda": 0.25, "tau": 0.5}, ["mfdr"], INDEPENDENT),
    ({"method": "portfolio"}, ["mfdr"], INDEPENDENT),
]


@cache
def streams(name):
    (design, reps), rng = DESIGNS[name], np.random.default_rng(1)
    return [design.draw(rng) for _ in range(reps)]


def settings_of(**given):
    return Settings({"alpha": ALPHA, "layers": list(LAYERS), **given})


def exceeded(settings, design, names, promised=None, until=lambda found: found):
    """The layers in which a rate is more than three standard errors above what was promised."""
    scores = []
    for stream in streams(design):
        p_values = (1 / np.maximum(stream.e_values(4.5), 1)).tolist() if settings.method == "e-lond" else None
        scores.append(stream.score(until(stream.decide(settings, p_values))))
    layers = set()
    for layer, parameters in (promised or settings).parameters.items():
        measured = rates([score[layer] for score in scores], parameters.eta)
        if any(measured[name] - 3 * measured[f"{name}_se"] > parameters.alpha for name in names):
            layers.add(layer)
    return layers


@pytest.mark.parametrize(
    ("given", "names", "design"), [(given, names, d) for given, names, designs in CLAIMS for d in designs], ids=str
)
@pytest.mark.slow
def test_each_guarantee_holds_in_each_layer(given, names, design):
    settings = settings_of(**given)
    statement = Session.from_settings("s", settings).guarantee.statement
    assert all({"fdr": " FDR", "mfdr": "mFDR"}[name] in f" {statement}" for name in names)
    assert exceeded(settings, design, names) == set()


@pytest.mark.parametrize("design", INDEPENDENT)
@pytest.mark.parametrize("discoveries", [1, 3])
def test_lord_holds_the_fdr_at_each_discovery(design, discoveries):
    def until(found):
        return found & (np.cumsum(found) <= discoveries)

    assert exceeded(settings_of(method="lord"), design, ["fdr"], until=until) == set()


@pytest.mark.parametrize("design", INDEPENDENT)
@pytest.mark.parametrize("method", ["lord++", "saffron", "addis"])
def test_with_one_layer_the_published_rules_hold_the_fdr_too(method, design):
    assert exceeded(settings_of(method=method, layers=[]), design, ["fdr"]) == set()


def test_the_check_catches_a_rule_that_ignores_a_layer():
    blind = settings_of(method="saffron", layers=[])
    assert "team" in exceeded(blind, "nested", ["mfdr"], promised=settings_of(method="saffron"))


@pytest.mark.parametrize("design", ["nested", "all null"])
def test_the_check_catches_a_rule_that_spends_too_much(design):
    class Spendthrift(Lord):
        def level(self, t):
            return 5 * super().level(t)

    settings = settings_of(method="lord")
    settings.rule = Spendthrift
    assert exceeded(settings, design, ["mfdr"])
