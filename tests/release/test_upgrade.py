"""The real workers of earlier releases meet records that now mean more. What they judged must replay as it was."""

import json

import pytest

from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.formats.outputs import home
from tests.support import json_lines, plans
from tests.support.experiments import look
from tests.support.feeds import Feed, encode, hypothesis
from tests.support.judge import verdicts_in

BEFORE = [
    look(0, a={}) | {"session": "new"},
    {"type": "open", "session": "waiting", "method": "portfolio"},
    hypothesis(session="waiting"),
    {"type": "open", "session": "odd", "learn": None},
    {"type": "open", "session": "lond", "method": "lond"},
    look(a=1e-9) | {"session": "lond"},
    look(name="é" * 600) | {"session": "lond"},
    hypothesis(session="lond"),
    hypothesis(session="new"),
]
AFTER = [
    hypothesis(session="waiting"),
    {"type": "open", "session": "waiting", "method": "portfolio"},
    look(a=1e-9) | {"session": "waiting"},
    look(a=1e-9) | {"session": "lond"},
    look(0, a={}) | {"session": "new"},
]


def send(rig, records):
    rig.send([(record["session"].encode(), encode(record)) for record in records])
    rig.drained()


def outcomes(rig):
    decisions = json_lines(rig.cli("tail", "--no-follow").stdout)
    return sorted((each["session"], each["seq"], each["method"], each["discovery"]) for each in decisions)


@pytest.mark.long
def test_what_0_1_0_refused_still_audits_even_without_the_changelog(rig, make_rig):
    old = rig.worker(release="0.1.0")
    send(rig, BEFORE)
    assert (rig.audit()[0], rig.audit()[1]["dead_letters"]) == (0, 6)
    old.stop()
    new = rig.worker()
    send(rig, AFTER)
    new.stop()
    letters = json_lines(rig.cli("tail", "--dead-letters", "--no-follow").stdout)
    assert sorted(letter["format"] for letter in letters) == [1] * 6 + [FORMAT] * 2
    assert outcomes(rig) == [
        ("lond", 1, "lond", False),
        ("lond", 2, "lond", True),
        ("new", 1, "lord", False),
        ("waiting", 1, "portfolio", True),
    ]
    assert "Upgrade layerfdr" in rig.worker("old", release="0.1.0").refusal()

    # As the manual says: a copy gives the same decisions once the records that have dead letters are left out.
    refused = {(letter["partition"], letter["offset"]) for letter in letters}
    for left_out, same in ((refused, True), (set(), False)):
        copy = make_rig(rig.bootstrap)
        copy.worker()
        kept = [m for m in rig.read(rig.topics.hypotheses) if (m.partition(), m.offset()) not in left_out]
        send(copy, [json.loads(message.value()) for message in kept])
        assert (outcomes(copy) == outcomes(rig)) == same

    for changelog in (True, False):
        if not changelog:
            rig.delete(rig.topics.changelog)
        status, report = rig.audit()
        assert (status, report["decisions"], report["dead_letters"], report["lag"]) == (0, 4, 8, 0)


def into(session, *records):
    return [record | {"session": session} for record in records]


WIN, FALL = {"revenue": 6, "latency": -1}, {"estimate": -6, "std_error": 1}
OPEN = {"type": "open", "method": "portfolio"}
BY_0_2_0 = [
    # It refuses these, which format 3 takes.
    *into("new", plans.plan(), plans.look(b=WIN), plans.retract()),
    *into("waiting", OPEN | {"earn_first": True}, hypothesis()),
    *into("learned", OPEN | {"learned": {"all": [9, 2]}}),
    *into("null", OPEN | {"earn_first": None}, hypothesis()),
    # It makes three discoveries that format 3 would not, and leaves three experiments running.
    *into("old", look(0.01, "valid", always_valid=True, a={"z": 6}, b={})),
    *into("old", look(0, "fell", a={"alternative": "greater"}), look(1, "fell", a=FALL), plans.plan("planned")),
    *into("old", look(0, "falling", a={"alternative": "greater"}), look(0.3, "plain", a=0.5)),
    *into("bare", look(0.3, stopped=True), look(1, "next", a=1e-9, groups={"team": "t"})),
]
BY_THIS_ONE = [
    *into("new", plans.look(b=WIN), plans.plan(), plans.look(0.5, b=WIN)),
    *into("waiting", OPEN | {"earn_first": True}, plans.plan(), plans.look(b=WIN)),
    *into("old", look(0.5, "valid", always_valid=True, b={"z": 6}), plans.plan("planned")),
    *into("old", look(0, "again", a={"alternative": "greater"})),
    *into("bare too", look(0.3, stopped=True), look(1, "next", a=1e-9, groups={"team": "t"})),
]
AFTER_THE_REPAIRS = [
    *into("new", plans.look(b=WIN)),
    *into("waiting", plans.retract()),
    *into("old", look(0.6, "valid", always_valid=True, b=1e-9), look(1, "falling", a=FALL), look(1, "plain", a=1e-9)),
    *into("old", look(1, "again", a=FALL), plans.look(1, "planned", b=WIN)),
]


def test_what_0_2_0_judged_is_audited_and_repaired_as_it_was_and_its_experiments_go_on(make_rig, bootstrap):
    rig = make_rig(bootstrap, partitions=2)

    def audited():
        status, report = rig.audit()
        assert (status, report["lag"]) == (0, 0), report
        return report["decisions"], report["dead_letters"]

    def written(topic):
        return [(message.partition(), message.value()) for message in rig.read(topic)]

    old = rig.worker(release="0.2.0")
    send(rig, BY_0_2_0)
    assert audited() == (3, 9)
    old.stop()
    new = rig.worker()
    send(rig, BY_THIS_ONE)
    new.stop()
    assert ("rebuilt" in new.log, audited()) == (False, (6, 11))
    assert "Upgrade layerfdr" in rig.worker("old", release="0.2.0").refusal()

    # First only the checkpoint tells which format judged what, and then only the outputs do.
    before = written(rig.topics.decisions), written(rig.topics.dead_letters)
    for lost in ([rig.topics.decisions, rig.topics.dead_letters], [rig.topics.changelog]):
        for topic in lost:
            rig.delete(topic)
        assert "Repaired 2 partitions" in rig.repair()
        assert (written(rig.topics.decisions), written(rig.topics.dead_letters)) == before

    rig.worker()
    send(rig, AFTER_THE_REPAIRS)
    assert audited() == (15, 11)
    letters = [dict(letter.headers())["layerfdr.format"] for letter in rig.read(rig.topics.dead_letters)]
    assert sorted(map(int, letters)) == [2] * 9 + [FORMAT] * 2
    decisions = [json.loads(value) for _, value in written(rig.topics.decisions)]
    assert {(d["session"], d["experiment"], d["id"]): d.get("verdict", d["discovery"]) for d in decisions} == {
        **{("old", name, "a"): True for name in ("valid", "fell", "falling", "plain")},  # 0.2.0 kept no side
        ("old", "valid", "b"): True,
        ("old", "again", "a"): False,
        **{(session, "next", "a"): True for session in ("bare", "bare too")},
        **{(*names, "b/revenue"): True for names in (("new", "e"), ("waiting", "e"), ("old", "planned"))},
        ("new", "e", "b"): "ship",
        ("old", "planned", "b"): "ship",
        ("waiting", "e", "b"): "retracted",
    }
    layers = {each["session"]: list(each["layers"]) for each in decisions if each["experiment"] == "next"}
    assert layers == {"bare": ["hypothesis"], "bare too": ["hypothesis", "team"]}


#: For each release, records that it refuses, and that now give one decision.
TOO_NEW = {"0.1.0": [look(a=1e-9)], "0.2.0": [plans.plan(metrics=[plans.GUARDRAIL]), plans.look(b={"latency": 0})]}


@pytest.mark.long
@pytest.mark.parametrize("release", TOO_NEW)
def test_a_half_upgraded_group_audits(rig, release):
    old = rig.worker("old", release=release).owning(4)
    new = rig.worker("new").owning(2)
    old.owning(2)
    names = {home(f"s{n}", 4): f"s{n}" for n in range(50)}.values()
    records = [record for name in names for record in into(name, *TOO_NEW[release])]
    send(rig, records)
    status, report = rig.audit()
    assert (status, report["decisions"], report["dead_letters"]) == (0, 2, len(records) // 2)
    old.stop()
    new.owning(4)
    send(rig, records)
    status, report = rig.audit()
    assert (status, report["decisions"], report["dead_letters"]) == (0, 4, len(records) // 2)


class LoneResults(Feed):
    """What 0.1.0 knows."""

    def opens(self):
        return []

    def take(self, count):
        records = [
            hypothesis(session=f"old{n % 9}", id=n, p_value=self._p_value())
            for n in range(self.count, self.count + count)
        ]
        self.count += count
        return [(record["session"].encode(), encode(record)) for record in records] + [(b"old0", b"rubbish")]


@pytest.mark.parametrize("release", [pytest.param("0.1.0", marks=pytest.mark.long), "0.2.0"])
def test_the_manuals_steps_under_load(rig, release):
    rig.feed = LoneResults() if release == "0.1.0" else Feed(with_plans=False)
    with rig.load(rate=300):
        old = {name: rig.worker(name, release=release) for name in "ab"}
        for worker in old.values():
            worker.owning(2)
        rig.flowing()
        assert rig.cli("check").returncode in (0, 1)  # one broker is a danger
        assert rig.audit()[0] == 0
        for name, worker in old.items():
            if worker.process.poll() is None:
                worker.stop()
            else:
                assert "Upgrade layerfdr" in worker.refusal()
            new = rig.worker(name).ready()
            rig.flowing()
            assert "rebuilt" not in new.log
    rig.feed = Feed() if release == "0.1.0" else rig.feed  # whose experiments are still running
    rig.feed.with_plans = True
    rig.send(rig.feed.opens() + rig.feed.take(1500))
    assert min(rig.verify().values()) > 0
    assert verdicts_in(rig.read(rig.topics.decisions)).keys() >= {"ship", "retracted"}
