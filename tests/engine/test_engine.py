import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from layerfdr import Decision, Refusal
from layerfdr.engine import Engine
from layerfdr.engine.decision import encode_decision
from layerfdr.engine.records import Hypothesis, parse
from layerfdr.stats.settings import NAMES
from tests.support.feeds import BAD_VALUES, WRAPPINGS, Feed, encode, hypothesis

OPEN = {"type": "open", "session": "s", "layers": ["team"]}
CLOSE = {"type": "close", "session": "s"}


def run(*records, key=None):
    engine = Engine()
    return [engine.apply(parse(encode(r) if isinstance(r, dict) else r, key)) for r in records]


def outcomes(*records):
    """A seq for a decision, a code for a refusal, and None for nothing."""
    return [out.code if isinstance(out, Refusal) else getattr(out, "seq", None) for out in run(*records)]


@pytest.mark.parametrize(("value", "code"), BAD_VALUES, ids=range(len(BAD_VALUES)))
def test_a_bad_value_is_refused_and_spends_nothing(value, code):
    _, refusal, decision = run(OPEN, value, hypothesis())
    assert refusal.code == code
    assert decision == run(OPEN, hypothesis())[1]


def test_a_hypothesis_opens_its_session_with_the_defaults():
    (decision,) = run(hypothesis())
    assert (decision.method, decision.alpha, list(decision.layers)) == ("lord", 0.05, ["hypothesis", "team"])


def test_a_refused_hypothesis_does_not_open_its_session():
    assert outcomes(hypothesis(p_value=2), OPEN | {"method": "lond"}) == ["invalid_field", None]


def test_opening_again_changes_nothing_or_conflicts():
    records = (OPEN, hypothesis(), OPEN | {"alpha": 0.05}, OPEN | {"alpha": 0.1}, OPEN | {"x": 1}, hypothesis(id=2))
    assert outcomes(*records) == [None, 1, None, "settings_conflict", "invalid_settings", 2]


def test_a_typo_in_an_open_does_not_lock_in_the_defaults():
    records = OPEN | {"methd": "lond"}, hypothesis(), OPEN | {"method": "lond"}, hypothesis()
    assert outcomes(*records) == ["invalid_settings", "invalid_settings", None, 1]


def test_too_many_layers():
    layers = {f"l{n}": "x" for n in range(33)}
    assert outcomes(hypothesis(groups=layers), OPEN | {"layers": list(layers)}) == ["too_large"] * 2


def test_retries_and_second_looks():
    same = hypothesis(meta="later", groups={"team": "x", "ignored": [1]})
    records = (hypothesis(), same, hypothesis(p_value=0.4), hypothesis(groups={"team": "y"}), hypothesis(id="b"))
    assert outcomes(*records) == [1, None, "conflicting_id", "conflicting_id", 2]


def test_an_integer_counts_as_its_decimal_text():
    big = 10**30
    assert outcomes(hypothesis(id=big, groups={"team": 7}), hypothesis(id=str(big), groups={"team": "7"})) == [1, None]


def test_close_is_for_good():
    assert outcomes(hypothesis(), CLOSE, CLOSE, hypothesis(id="b"), OPEN) == [1, None, None, *["session_closed"] * 2]
    assert outcomes(CLOSE, hypothesis()) == [None, "session_closed"]


def test_the_key_stands_for_a_missing_session():
    record = {"id": "a", "p_value": 0.1}
    assert run(record, key=b"keyed")[0].session == "keyed"
    assert run(hypothesis(), key=b"keyed")[0].session == "s"
    assert run(record)[0].code == run(record, key=b"\xff")[0].code == "invalid_field"


@pytest.mark.parametrize("wrap", WRAPPINGS.values(), ids=WRAPPINGS)
def test_envelopes_are_unwrapped(wrap):
    assert run(wrap(OPEN), wrap(hypothesis())) == run(OPEN, hypothesis())


@pytest.mark.parametrize("meta", [0, False, "", [], {"a": [1, None]}, json.loads("[" * 31 + "]" * 31), "[" * 99])
def test_meta_is_echoed(meta):
    assert json.loads(encode_decision(run(hypothesis(meta=meta))[0]))["meta"] == meta


def test_the_largest_decision_fits_a_default_broker():
    groups = {f"{n:02}" + "\x01" * 600: "\x01" * 600 for n in range(32)}
    value = encode(hypothesis(groups=groups))[:-1] + b', "meta": [' + b"1e15," * 5000 + b"1]}"
    assert len(encode_decision(run(value)[0])) < 1_000_000


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.floats(0, 1) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["team", "power", ""]), inner),
    max_leaves=3,
)


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(Hypothesis.__struct_fields__), values, max_size=2))
@pytest.mark.slow
def test_the_compiled_decoder_and_the_tidying_one_agree(changes):
    value = encode(hypothesis(**changes))
    plain, tidied = run(OPEN, value)[1], run(OPEN, value + b" " * 2000)[1]
    assert plain.code == tidied.code if isinstance(plain, Refusal) else plain == tidied


@settings(max_examples=400)
@given(st.sampled_from(Feed().opens()), st.dictionaries(st.sampled_from(NAMES), values, max_size=2))
def test_any_settings_are_refused_or_work(opening, changes):
    record = json.loads(opening[1]) | {"session": "s"} | changes
    tests = [hypothesis(id=n, p_value=n % 2, e_value=9, groups={"team": n, "metric": 1}) for n in range(4)]
    for outcome in run(record, *tests)[1:]:
        assert isinstance(outcome, Refusal) or all((part.level or 0) >= 0 for part in outcome.layers.values())


def test_any_bytes_give_a_decision_a_refusal_or_nothing():
    rng, engine, feed, kinds = random.Random(0), Engine(), Feed(), set()
    pieces = [b'"', b"\\", b"\\ud800", b"{", b"}", b"[", b"null", b"true", b"-", b"e999", b"\xff", b"\0", b"9" * 5000]
    seeds = [value for _, value in feed.opens() + feed.take(300)] + [wrap(OPEN) for wrap in WRAPPINGS.values()]
    for _ in range(40_000):
        value = bytearray(rng.choice(seeds))
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(value) + 1)
            value[at : at + rng.randrange(4)] = rng.choice([*pieces, rng.randbytes(1), b"", b"1"])
        outcome = engine.apply(parse(bytes(value), rng.choice([None, b"key", b"\xff"])))
        kinds.add(type(outcome))
        if outcome is not None:
            assert outcome.message.encode() if isinstance(outcome, Refusal) else encode_decision(outcome)
    assert kinds == {Decision, list, Refusal, type(None)}


@pytest.mark.parametrize(
    ("value", "named"),
    [
        (b"\0\0\0\0\x2a\x10checkout\x02a", "Avro or Protobuf in Schema Registry's framing (schema 42)"),
        (b"Obj\x01\x04\x14avro.codec", "looks like Avro"),
        (b'\0\0\0\0\x2a{"session": "s", ', "not valid JSON"),
    ],
)
def test_avro_is_named(value, named):
    refusal = Engine().apply(parse(value))
    assert (refusal.code, named in refusal.message) == ("malformed", True)
