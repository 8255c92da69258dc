"""A real 0.1.0 worker meets records that only later releases know. What it judged must replay as it was."""

import json

from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.formats.outputs import home
from tests.support import json_lines, wait_for
from tests.support.experiments import look
from tests.support.feeds import Feed, encode, hypothesis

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
            rig.admin.delete_topics([rig.topics.changelog])[rig.topics.changelog].result()
            wait_for(lambda: not rig.cluster.describe(rig.topics.changelog), "the deletion")
        status, report = rig.audit()
        assert (status, report["decisions"], report["dead_letters"], report["lag"]) == (0, 4, 8, 0)


def test_a_half_upgraded_group_audits(rig):
    old = rig.worker("old", release="0.1.0").owning(4)
    new = rig.worker("new").owning(2)
    old.owning(2)
    names = {home(f"s{n}", 4): f"s{n}" for n in range(50)}.values()
    send(rig, [look(a=1e-9) | {"session": name} for name in names])
    status, report = rig.audit()
    assert (status, report["decisions"], report["dead_letters"]) == (0, 2, 2)
    old.stop()
    new.owning(4)
    send(rig, [look(a=1e-9) | {"session": name} for name in names])
    status, report = rig.audit()
    assert (status, report["decisions"], report["dead_letters"]) == (0, 4, 2)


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


def test_the_manuals_steps_from_0_1_0_under_load(rig):
    rig.feed = LoneResults()
    with rig.load(rate=300):
        old = {name: rig.worker(name, release="0.1.0") for name in "ab"}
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
    rig.feed = Feed()
    rig.send(rig.feed.opens() + rig.feed.take(500))
    assert min(rig.verify().values()) > 0
