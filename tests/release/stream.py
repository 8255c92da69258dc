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


def looks(progresses):
    """From format 2 on. Every fourth experiment is one-shot, and the others run until a look at progress 1."""
    records = []
    for progress in progresses:
        for session in ("portfolio", "lond", "lord++"):
            for n in (n for n in range(12) if n % 4 or progress in (0.25, 1)):
                results = [
                    {"id": f"r{k}", "groups": {"metric": f"m{k}"}, "meta": {"at": progress}, "std_error": 1}
                    | {"estimate": (n * 7 + k * 3) % 11 * (progress + 0.2) / 2}
                    for k in range(4)
                ]
                record = {"type": "experiment", "session": session, "experiment": f"e{n}", "results": results}
                records.append(record | {"groups": {"team": f"t{n % 5}"}, "progress": progress if n % 4 else 1})
    return records


FIRST_LOOKS = [
    *({"type": "open", "session": name, "method": name, "layers": ["team", "metric"]} for name in ("lond", "lord++")),
    *looks([0.25, 0.5]),
]
#: Repeats, the ends, and for each one-shot experiment other evidence, which only its stored mark can tell to refuse.
SECOND_LOOKS = looks([0.5, 0.75, 1])


def take_looks(session, records):
    """Those of the session "portfolio", through the library. Returns the decisions."""
    return [
        decision
        for each in records
        if each["session"] == "portfolio"
        for decision in session.experiment(
            each["experiment"], each["results"], each["groups"], progress=each["progress"]
        )
    ]
