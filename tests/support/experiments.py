"""Experiment records for the session "s", and an engine to put them through."""

from layerfdr import Refusal
from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.records import parse
from tests.support.feeds import encode


def look(progress=1, name="e", **fields):
    """A keyword that is no field of the record is a result: its id, and its p-value or its fields."""
    own = {key: fields.pop(key) for key in ("groups", "stopped", "always_valid", "results") if key in fields}
    results = [{"id": id, **(given if isinstance(given, dict) else {"p_value": given})} for id, given in fields.items()]
    return {"type": "experiment", "experiment": name, "progress": progress, "results": results, **own}


def apply(engine, record):
    return engine.apply(parse(encode(record), b"s"))


def decided(records, engine=None):
    """All their decisions. None of them may be refused."""
    engine, decisions = engine or Engine(), []
    for record in records:
        outcome = apply(engine, record)
        assert not isinstance(outcome, Refusal), outcome
        decisions += decisions_in(outcome)
    return decisions
