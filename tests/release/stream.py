"""The input behind the stored fixtures. It must never change, so it borrows nothing from the other tests."""

import json

SETTINGS = [
    {"method": "lord", "combine": {"team": "fisher"}},
    {"method": "lond", "dependence": "arbitrary", "combine": {"team": "bonferroni"}},
    {"method": "lond-modified", "combine": {"team": "stouffer"}},
    {"method": "alpha-investing"},
    {"method": "alpha-investing", "spending": "constant", "eta": 200},
    {"method": "lord++", "sequence": {"horizon": 100}},
    {"method": "lord++"},
    {"method": "saffron"},
    {"method": "e-lond", "layer_alphas": {"team": 0.1}},
    {"method": "adaptive"},
]
OPENS = [{"type": "open", "session": f"s{n}", "layers": ["team"], **given} for n, given in enumerate(SETTINGS)]


def hypotheses(numbers):
    """Enough of them for saffron's and addis's oldest rewards to have been folded."""
    records = []
    for n in numbers:
        p = (n * 37 % 101 + 1) / 102 if n % 9 else 1e-7
        test = {"id": f"h{n}", "p_value": p, "e_value": 1 / p, "groups": {"team": f"t{n % 70}"}}
        records += [{"session": opening["session"], **test} for opening in OPENS]
    return records


FIRST = [
    *hypotheses(range(600)),
    {"session": "closed", "id": "a", "p_value": 0.5},
    {"type": "close", "session": "closed"},
    {"type": "open", "session": "waiting", "method": "a typo"},
]
#: Retries, new hypotheses, and three that only the stored state can tell to refuse.
SECOND = [
    *hypotheses(range(0, 600, 100)),
    *hypotheses(range(600, 700)),
    {"session": "s1", "id": "h5", "p_value": 0.001, "groups": {"team": "t5"}},
    {"session": "closed", "id": "b", "p_value": 0.5},
    {"session": "waiting", "id": "a", "p_value": 0.5},
]


def json_lines_of(records):
    return "".join(json.dumps(record) + "\n" for record in records)
