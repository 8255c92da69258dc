from itertools import islice

import pytest

from layerfdr import LayerFDRError, Refusal, Session
from layerfdr.client import Publisher, Subscriber
from layerfdr.streaming.formats.outputs import home

TESTS = [(f"exp{n}", 0.5 if n % 3 else 1e-7, {"team": f"t{n % 4}"}) for n in range(30)]


def test_what_is_published_is_decided_as_the_library_decides_it(rig):
    with Publisher(rig.bootstrap, rig.topics.prefix) as publisher:
        for name in ("checkout", "search"):
            publisher.open(name, method="saffron", layers=["team"], lambda_=0.4)
            for test in TESTS:
                publisher.send(name, *test, meta={"by": name})
        publisher.close_session("search")
        publisher.send("search", "late", 0.5, {"team": "t0"})
    assert {m.partition() for m in rig.read(rig.topics.hypotheses) if m.key() == b"checkout"} == {home("checkout", 4)}
    rig.worker()
    assert rig.verify() == {"decisions": 60, "dead_letters": 1}

    session = Session("saffron", layers=["team"], lambda_=0.4)
    with Subscriber(rig.bootstrap, rig.topics.prefix, session="checkout") as decisions:
        for test, decision in zip(TESTS, decisions, strict=False):
            assert (decision.layers, decision.meta) == (session.test(*test).layers, {"by": "checkout"})
        assert decisions.poll(0.3) is None
    with Subscriber(rig.bootstrap, rig.topics.prefix, from_start=False) as decisions:
        assert decisions.poll(0.3) is None

    def in_group(count):
        with Subscriber(rig.bootstrap, rig.topics.prefix, session="checkout", group=rig.topics.prefix + "-app") as s:
            return [decision.seq for decision in islice(s, count)]

    assert in_group(5) == [1, 2, 3, 4, 5]
    assert in_group(2) == [5, 6], "the one in hand when it closed was not known to be handled"


def test_a_record_that_no_session_could_accept_is_refused_at_once(rig):
    with Publisher(rig.bootstrap, rig.topics.prefix) as publisher:
        with pytest.raises(Refusal, match="between 0 and 1"):
            publisher.send("s", "a", 1.5)
        with pytest.raises(Refusal, match="did you mean 'lord'"):
            publisher.open("s", method="lordd")
        with pytest.raises(TypeError, match="did you mean 'e_value'"):
            publisher.send("s", "a", evalue=3)
    assert rig.read(rig.topics.hypotheses) == []
    with pytest.raises(LayerFDRError, match="does not exist"):
        Subscriber(rig.bootstrap, rig.topics.prefix)
