"""A snapshot that is damaged is refused at once, and a session's settings cannot be changed from outside."""

import json
from contextlib import suppress

import pytest

from layerfdr import Refusal, Session, StateError
from tests.support.cli import run
from tests.support.plans import GOAL

RESULT = {"variant": "b", "metric": "revenue", "estimate": 2, "std_error": 1}


def lone(session, numbers):
    for n in numbers:
        session.test(f"h{n}", 0.6 if n % 3 else 1e-9, {"team": f"t{n % 4}" if n % 3 else "good"})


def before(session):
    lone(session, range(4))
    if session.settings.method == "portfolio":
        for name, progress in (("ended", 1), ("running", 0.5)):
            session.plan(name, ["b"], [GOAL], {"team": "t1"})
            session.look(name, [RESULT], progress=progress)
            session.experiment(name + "2", [{"id": "a", "z": 1, "meta": [1]}], {"team": "t2"}, progress=progress)


def after(session):
    steps = [lambda n=n: lone(session, [n]) for n in range(8)]
    for name in ("ended", "running"):
        steps += [
            lambda name=name: session.experiment(name + "2", [{"id": "a", "z": 9}], {"team": "t2"}),
            lambda name=name: session.look(name, [RESULT], progress=1),
            lambda name=name: session.retract(name, "wrong"),
        ]
    for step in steps:
        with suppress(Refusal):
            step()
    session.snapshot()


def damaged(value):
    """It with each of its parts in turn cut short, or of another type."""
    yield from (None, "x", [], {"x": "y"})
    if isinstance(value, str | list):
        yield value[:-2] if isinstance(value, str) else value[:-1]
    if isinstance(value, list):
        yield from ([*value[:n], part, *value[n + 1 :]] for n, each in enumerate(value) for part in damaged(each))
    if isinstance(value, dict):
        yield from (value | {key: part} for key, each in value.items() for part in damaged(each))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "portfolio"},
        {"method": "saffron"},
        {"method": "saffron", "sequence": {"horizon": 2}},
        {"method": "lord", "combine": {"team": "fisher"}},
        {"method": "adaptive"},
    ],
    ids=str,
)
def test_damage_shows_when_a_snapshot_is_restored_or_never(settings):
    before(session := Session(layers=["team"], **settings))
    after(Session.restore(session.snapshot()))
    refused = 0
    for state in damaged(json.loads(session.snapshot())):
        try:
            restored = Session.restore(json.dumps(state))
        except StateError:
            refused += 1
        else:
            after(restored)
    assert refused > 100


def test_a_state_file_is_named_as_one_and_gives_the_session_that_is_asked_for(tmp_path):
    run("decide", "-", "--state", (state := tmp_path / "state.json"), "--session", "s", input="id,p\na,0.5\n")
    with pytest.raises(StateError, match=r"is a --state file.*name='s'"):
        Session.restore(state.read_text())
    assert Session.restore(state.read_text(), name="s").tests == 1


def test_changing_what_to_dict_gave_changes_no_session():
    session = Session("lond", layers=["team"], layer_alphas={"team": 0.1}, sequence={"power": 2})
    given, kept = session.settings.to_dict(), json.dumps(session.settings.to_dict())
    given["layer_alphas"]["team"] = given["sequence"]["power"] = 0.9
    assert json.dumps(session.settings.to_dict()) == kept
