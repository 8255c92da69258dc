import pytest

from layerfdr import Refusal, Session
from layerfdr.stats.settings import Settings
from tests.support.strategies import LAYERS, SETTINGS

CONSTANT = {"method": "alpha-investing", "spending": "constant"}


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"alhpa": 0.1}, "did you mean 'alpha'"),
        ({"method": "safron"}, "did you mean 'saffron'"),
        ({"method": ["lord"]}, "method must be one of"),
        *[({"alpha": alpha}, "alpha must be") for alpha in (0, 1, True, "0.05", float("nan"), 10**400)],
        ({"layers": "team"}, "list of names"),
        ({"layers": ["a", "a"]}, "twice"),
        ({"layers": ["hypothesis"]}, "built in"),
        ({"layers": [""]}, "missing"),
        ({"individual": False}, "nothing would be tested"),
        ({"individual": 0, "layers": ["a"]}, "true or false"),
        ({"layers": ["team"], "layer_alphas": {"taem": 0.1}}, "did you mean 'team'"),
        ({"layer_alphas": [0.1]}, "must map"),
        ({"sequence": {"power": 1}}, "power must be"),
        *[({"sequence": s}, "sequence must be") for s in ("x", {"horizon": 0}, {"horizon": 1.5}, {}, [1])],
        ({"sequence": {"power": 2, "horizon": 3}}, "sequence must be"),
        ({"dependence": "arbitrary"}, "does not apply to lord"),
        ({"method": "alpha-investing", "sequence": "jm"}, "does not apply"),
        ({"method": "alpha-investing", "level": 0.01}, 'only with spending "constant"'),
        (CONSTANT, "eta 1.06 or more would do"),
        ({**CONSTANT, "eta": 9, "reward": 0.2}, "set reward to 0.102632"),
        ({**CONSTANT, "eta": 9, "spend": 0.01}, "raise spend"),
        ({"method": "saffron", "w0": 0.06}, "must not exceed"),
        ({"method": "saffron", "tau": 0.9}, "does not apply"),
        ({"method": "addis", "lambda": 0.5}, "must be below tau"),
        ({"layers": ["a"], "combine": {"a": "mean"}}, "combine must be one of"),
        *[
            ({"method": method, "layers": ["a"], "combine": {"a": "fisher"}}, "does not apply")
            for method in ("saffron", "addis", "e-lond", "adaptive")
        ],
    ],
)
def test_bad_settings_are_refused_with_their_cause(given, cause):
    with pytest.raises(Refusal, match=cause) as refused:
        Settings(given)
    assert refused.value.code == "invalid_settings"


def test_the_suggested_eta_does():
    assert Session(**CONSTANT, eta=1.06).test("a", 0.01).discovery


@pytest.mark.parametrize("chosen", SETTINGS)
def test_settings_survive_their_own_record_and_differ_from_the_others(chosen):
    settings = Settings({"layers": LAYERS, **chosen})
    assert Settings(settings.to_dict()) == settings
    assert [other for other in SETTINGS if Settings({"layers": LAYERS, **other}) == settings] == [chosen]


def test_spelling_out_a_default_changes_nothing():
    spelt = {"layers": ["b", "a"], "w0": 0.025, "sequence": {"power": 1.6}, "layer_alphas": {"a": 0.05}}
    assert Settings({"method": "saffron", **spelt}) == Settings({"method": "saffron", "layers": ["a", "b"]})


@pytest.mark.parametrize(
    ("settings", "statement", "assumption"),
    [
        ({"method": "lord"}, "mFDR ≤ α in every layer, and FDR ≤ α at each discovery", "given the past"),
        ({"method": "lond"}, "FDR and mFDR ≤ α in every layer", "given the past"),
        ({"method": "e-lond"}, "FDR ≤ α in every layer, under any dependence", "e-value"),
        ({"method": "alpha-investing", "eta": 3}, "mFDR (η = 3) ≤ α in every layer", "given the past"),
        ({"method": "saffron"}, "mFDR ≤ α in every layer", "given the past"),
        ({"method": "saffron", "layers": []}, "mFDR ≤ α, and FDR ≤ α too for independent p-values", "past"),
        ({"method": "adaptive", "layers": []}, "mFDR ≤ α in every layer", "given the past"),
        ({"method": "addis"}, "mFDR ≤ α in every layer", "uniformly conservative"),
        ({"method": "adaptive", "tau": 0.7}, "mFDR ≤ α in every layer", "uniformly conservative"),
        (
            {"method": "lond", "dependence": "arbitrary", "combine": {"team": "fisher"}},
            "FDR ≤ α in every layer, under any dependence",
            "within a group are independent",
        ),
    ],
)
def test_a_session_states_its_guarantee(settings, statement, assumption):
    guarantee = Session(**{"layers": LAYERS, **settings}).guarantee
    assert (guarantee.proven, guarantee.statement) == (True, statement)
    assert assumption in str(guarantee)
    assert "do not depend on its p-value" in str(guarantee)


@pytest.mark.parametrize(
    "settings",
    [{"method": "alpha-investing", "spending": "overdraft"}, {"method": "lond", "combine": {"team": "bonferroni"}}],
)
def test_what_is_not_proven_says_so(settings):
    guarantee = Session(layers=LAYERS, **settings).guarantee
    assert not guarantee.proven
    assert str(guarantee).startswith("not proven")
