"""Settings and streams for the property tests."""

from hypothesis import strategies as st

from layerfdr.stats.settings import Settings

LAYERS = ["team", "metric"]
SETTINGS = [
    {"method": "lord"},
    {"method": "lord", "individual": False, "sequence": "jm"},
    {"method": "lord", "combine": {"team": "fisher", "metric": "stouffer"}},
    {"method": "lond", "layer_alphas": {"team": 0.3}},
    {"method": "lond", "dependence": "arbitrary", "combine": {"team": "bonferroni"}},
    {"method": "lond-modified", "sequence": {"horizon": 20}},
    {"method": "alpha-investing"},
    {"method": "alpha-investing", "spending": "constant", "eta": 8},
    {"method": "alpha-investing", "spending": "constant", "level": 0.02, "spend": 0.03, "reward": 0.07},
    {"method": "alpha-investing", "spending": "overdraft", "eta": 5},
    {"method": "lord++"},
    {"method": "lord++", "sequence": {"horizon": 7}},
    {"method": "saffron"},
    {"method": "saffron", "sequence": {"horizon": 3}},
    {"method": "addis", "sequence": "jm"},
    {"method": "e-lond"},
    {"method": "adaptive"},
    {"method": "adaptive", "lambda": 0.25, "tau": 0.5},
    {"method": "portfolio"},
    {"method": "portfolio", "lambda": 0.25, "tau": 0.5, "learn": False, "individual": False},
]
TAKING_EXPERIMENTS = [given for given in SETTINGS if Settings({"layers": LAYERS, **given}).takes_experiments]

any_settings = st.sampled_from(SETTINGS).map(lambda chosen: {"alpha": 0.1, "layers": LAYERS, **chosen})
p_values = st.floats(0, 1) | st.floats(0, 1e-3) | st.sampled_from([0.0, 1.0])
groups = st.fixed_dictionaries({layer: st.sampled_from("abcdefgh") for layer in LAYERS})
streams = st.lists(st.tuples(p_values, groups), min_size=1, max_size=60)


def hypotheses(stream):
    """Keywords for `Session.test`. The e-value serves e-lond; the other methods take the p-value."""
    return [
        {"id": f"h{n}", "p_value": p, "e_value": 1 / max(p, 1e-300), "groups": groups}
        for n, (p, groups) in enumerate(stream)
    ]


experiment_settings = st.sampled_from(TAKING_EXPERIMENTS).map(lambda chosen: {"alpha": 0.1, "layers": LAYERS, **chosen})
_results = st.lists(
    st.fixed_dictionaries(
        {"id": st.sampled_from("uvwxyz"), "groups": groups}, optional={"p_value": p_values, "meta": st.integers(0, 2)}
    ),
    max_size=5,
    unique_by=lambda result: result["id"],
)
_looks = st.fixed_dictionaries(
    {
        "name": st.sampled_from("ABCDEF"),
        "results": _results,
        "progress": st.sampled_from([0, 0.1, 0.15, 0.3, 0.5, 0.5, 0.95, 1, 1.2]),
        "stopped": st.sampled_from([False] * 7 + [True]),
    }
).map(lambda look: look | {"always_valid": look["name"] == "A"})
#: Keywords for `Session.experiment`: they overlap, come out of order, add results and go on after the end.
programmes = st.lists(_looks, min_size=4, max_size=25)
