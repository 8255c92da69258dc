"""Plans and looks for the session "s"."""

import pytest

from layerfdr import Refusal
from layerfdr.engine import Engine, decisions_in
from tests.support.experiments import apply

GOAL = {"name": "revenue", "role": "goal", "good": "up"}
GUARDRAIL = {"name": "latency", "role": "guardrail", "good": "down", "margin": 3}
SECONDARY = {"name": "returns", "role": "secondary"}


def plan(name="e", variants=("b",), metrics=(GOAL, GUARDRAIL), **fields):
    return {"type": "plan", "experiment": name, "variants": list(variants), "metrics": list(metrics), **fields}


def look(progress=1, name="e", **fields):
    """A keyword that is no field of the record is a variant, with the z of each of its metrics."""
    own = {key: fields.pop(key) for key in ("users", "dropped", "stopped", "date") if key in fields}
    results = [
        {"variant": variant, "metric": metric, "estimate": z, "std_error": 1}
        for variant, by_metric in fields.items()
        for metric, z in by_metric.items()
    ]
    return {"type": "look", "experiment": name, "progress": progress, "results": results, **own}


def retract(name="e", reason="the orders table was joined twice"):
    return {"type": "retract", "experiment": name, "reason": reason}


def outcomes(records, engine=None):
    """All their decisions, and all their refusals."""
    engine = engine or Engine()
    found = [apply(engine, record) for record in records]
    return [d for each in found for d in decisions_in(each)], [each for each in found if isinstance(each, Refusal)]


def check_against_vector(decisions, expected_decisions):
    for decision, expected in zip(decisions, expected_decisions, strict=True):
        assert (decision.experiment, decision.id) == (expected["experiment"], expected["id"])
        assert (decision.discovery, decision.unplanned) == (expected["discovery"], expected.get("unplanned", False))
        assert decision.verdict == expected.get("verdict")
        if decision.verdict:
            assert decision.progress == expected.get("progress")
            continue
        pending = {name: part.level for name, part in decision.layers.items() if part.level is not None}
        assert decision.p_value == pytest.approx(expected.get("p_value", 1), rel=1e-9, abs=0)
        assert pending == pytest.approx(expected.get("levels", {}), rel=1e-9, abs=0)
    assert [decision.seq for decision in decisions] == list(range(1, len(decisions) + 1))
