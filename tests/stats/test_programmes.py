"""Seeded Monte Carlo checks with correlated metrics and impatient owners, and proof that they can fail."""

from functools import cache

import numpy as np
import pytest

from layerfdr.simulation.programme import Programme
from layerfdr.simulation.trials import rates
from layerfdr.stats import policies
from layerfdr.stats.settings import Settings

ALPHA = 0.2  # large, so that errors are common enough to count
LAYERS = {"team": 20, "metric": 12}
COMMON = {"variants": 1, "metrics": 3, "days": 10, "layers": LAYERS, "true_groups": 0.25}
PROGRAMMES = {
    "all null": Programme(4, 10, metric_correlation=0.5, impatient=1, true_share=0, **COMMON),
    "near-identical metrics": Programme(4, 10, metric_correlation=0.99, impatient=0.5, true_share=0, **COMMON),
    "some effects": Programme(4, 10, metric_correlation=0.7, impatient=0.5, true_share=0.05, effect=5, **COMMON),
}
SETTINGS = [
    {"method": "portfolio"},
    {"method": "portfolio", "lambda": 0.25, "tau": 0.5, "learn": False},
    {"method": "lord++", "w0": ALPHA, "sequence": {"horizon": 120}},
    {"method": "lond", "sequence": {"horizon": 120}},
    {"method": "lond-modified", "sequence": {"power": 1.6}},
]


@cache
def histories(name):
    rng = np.random.default_rng(1)
    return [PROGRAMMES[name].draw(rng) for _ in range(200)]


def exceeded(given, programme):
    """The layers whose mFDR is more than three standard errors above α."""
    settings = Settings({"alpha": ALPHA, "layers": list(LAYERS), **given})
    scores = [history.stream.score(history.decide(settings)[0]) for history in histories(programme)]
    measured = {layer: rates([score[layer] for score in scores]) for layer in settings.all_layers}
    return {layer for layer, rate in measured.items() if rate["mfdr"] - 3 * rate["mfdr_se"] > ALPHA}


@pytest.mark.slow
@pytest.mark.parametrize("programme", PROGRAMMES)
@pytest.mark.parametrize("given", SETTINGS, ids=str)
def test_the_mfdr_holds_in_each_layer(given, programme):
    assert exceeded(given, programme) == set()


@pytest.mark.slow
def test_the_check_fails_if_a_looks_share_is_1(monkeypatch):
    monkeypatch.setattr(policies, "BY_TENTHS", policies.ByTenths(interim_share=1.0))
    assert exceeded({"method": "portfolio"}, "near-identical metrics") == {"hypothesis", *LAYERS}


def test_the_shares_of_any_schedule_sum_to_at_most_1():
    for count in (1, 2, 7, 10, 14, 1000):
        steps = [day / count for day in range(count + 1)]
        shares = [policies.BY_TENTHS.share(now, before) for before, now in zip(steps, steps[1:], strict=False)]  # noqa: RUF007
        assert sum(shares) == pytest.approx(0.8 + 0.2 * min(count - 1, 9) / 9)
