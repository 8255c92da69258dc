"""The input behind the stored fixtures. It may only be added to, so it borrows nothing from the other tests."""

import json
from contextlib import suppress

from layerfdr import Refusal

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


def plan(n):
    """From format 3 on. The even ones have a split."""
    metrics = [
        {"name": "revenue", "role": "goal", "good": "up", "relative": True, "meta": {"unit": "€"}},
        {"name": "latency", "role": "guardrail", "good": "down", "margin": 3},
        {"name": "errors", "role": "guardrail", "good": "down"},
        {"name": "returns", "role": "secondary", "weight": 2},
    ]
    labels = {"groups": {"team": f"t{n % 3}"}, "meta": {"n": n}, "date": "2027-02-01"}
    split = {} if n % 2 else {"split": {"a": 1, "b": 1, "c": 1}}
    return _of_plan("plan", n, variants=["b", "c"], metrics=metrics, **labels, **split)


def plan_look(n, progress):
    """Variant b wins in two plans of three. Variant c harms in one of four. Plan 4 has a skewed split from 0.5 on."""
    goal, latency = (6 if n % 3 else 0.1 * n), (8 if n % 4 == 1 else -0.5)
    figures = {"b": (goal, -0.5, 0.2, n - 4), "c": (0.3, latency, -0.2, 0.4)}
    results = [
        {"variant": variant, "metric": metric, "estimate": z * (0.5 + progress / 2), "std_error": 1}
        for variant, row in figures.items()
        for metric, z in zip(("revenue", "latency", "errors", "returns"), row, strict=True)
    ]
    results += [{"variant": "b", "metric": "unplanned", "estimate": 1, "std_error": 1}] * (n == 7)
    users = {"a": 12_000 if n == 4 and progress >= 0.5 else 10_000, "b": 10_000, "c": 10_000}
    dropped = ["c"] * (n == 6)
    return _of_plan("look", n, progress=progress, results=results, users=users, dropped=dropped, date="2027-02-08")


def retraction(n):
    return _of_plan("retract", n, reason="the orders table was joined twice")


def _of_plan(type, n, **fields):
    return {"type": type, "session": "plans", "experiment": f"p{n}", **fields}


def _one_sided(progress, **result):
    results = [{"id": "a", "groups": {"team": "t0", "metric": "revenue"}, **result}]
    return {
        "type": "experiment",
        "session": "plans",
        "experiment": "one-sided",
        "progress": progress,
        "results": results,
    }


PLAN_SETTINGS = {
    "layers": ["team", "metric"],
    "lambda": 0.2,
    "earn_first": True,
    "learned": {"all": [100, 20], "groups": {"team": {"t1": [10, 6]}}},
}
#: Plans 0 to 3 end, and 2 is then retracted, as is 9 while it runs. 4 to 8 are left running, some with verdicts.
FIRST_PLANS = [
    {"type": "open", "session": "plans", "method": "portfolio", **PLAN_SETTINGS},
    *map(plan, range(10)),
    *(plan_look(n, progress) for progress in (0.4, 0.5) for n in range(10)),
    *(plan_look(n, 1) for n in range(4)),
    *map(retraction, (2, 9)),
    _one_sided(0, alternative="greater"),
]
#: Repeats, the ends, retractions, a new plan, and two records that only the stored state can tell to refuse.
SECOND_PLANS = [
    *(plan_look(n, progress) for progress in (0.5, 0.75, 1) for n in range(10)),
    *map(retraction, (1, 2, 5)),
    plan(10),
    plan_look(10, 1),
    plan(11),
    plan(11) | {"earliest": 1},
    plan_look(0, 1) | {"results": plan_look(1, 1)["results"]},
    _one_sided(1, estimate=-6, std_error=1),
]


def take_plans(session, records):
    """Through the library, leaving out what it refuses. Returns the decisions."""
    decisions = []
    for each in (each for each in records if each["type"] != "open"):
        fields = {name: value for name, value in each.items() if name not in ("type", "session", "experiment")}
        with suppress(Refusal):
            outcome = getattr(session, each["type"])(each["experiment"], **fields)
            decisions += [] if each["type"] == "plan" else outcome
    return decisions
