"""Settings and streams for the property tests."""

from hypothesis import strategies as st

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
]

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
