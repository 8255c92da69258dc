"""A real worker's log is tampered with in each way, and the audit must name the first record that differs."""

import json
from contextlib import contextmanager

import pytest
from confluent_kafka import TopicPartition

from layerfdr.engine.versions import FORMAT
from layerfdr.streaming.formats import changelog
from layerfdr.streaming.formats.keys import CHECKPOINT
from layerfdr.streaming.formats.outputs import home
from tests.support import plans
from tests.support.feeds import encode, hypothesis
from tests.support.rig import Rig

HOME = home("s", 2)
AWAY = 1 - HOME


@pytest.fixture(scope="module")
def log(bootstrap, tmp_path_factory):
    """Sessions "s" and "other" have 20 decisions each, and "s" has 3 dead letters."""
    with Rig(bootstrap, "audited", tmp_path_factory.mktemp("audit") / "rig", partitions=2) as rig:
        for session in ("s", "other"):
            tests = [hypothesis(session=session, id=f"h{n}", p_value=1e-9 if n % 4 else 0.7) for n in range(1, 21)]
            tests[-1]["meta"] = 10**400  # not every JSON parser takes it
            rig.send([(session.encode(), encode(test)) for test in tests])
        rig.send([(b"s", encode(hypothesis(id=f"bad{n}", p_value=2))) for n in range(3)])
        worker = rig.worker()
        rig.verify()
        worker.stop()
        yield rig


@contextmanager
def tampered(rig, topic, edit):
    """`edit` gets the records of session "s" as [key, value, headers], and returns what stands in their place."""
    messages = rig.read(topic)

    def replace(change):
        for emptied in rig.admin.delete_records([TopicPartition(topic, n, -1) for n in range(2)]).values():
            emptied.result()
        producer = rig.producer()
        for session in (b"s", b"other"):
            records = [[m.key(), m.value(), m.headers()] for m in messages if m.key() == session]
            for key, value, headers in change(records) if session == b"s" else records:
                producer.produce(topic, value, key, home(session.decode(), 2), headers=headers)
        assert producer.flush(30) == 0

    replace(edit)
    try:
        yield
    finally:
        replace(list)


def changed(record, **fields):
    return [fields.get("session", "s").encode(), encode(json.loads(record[1]) | fields), None]


def scaled_level(record, factor):
    layers = json.loads(record[1])["layers"]
    layers["hypothesis"]["level"] *= factor
    return changed(record, layers=layers)


DECISION_EDITS = {
    "flipped": (lambda d: [*d[:4], changed(d[4], discovery=False), *d[5:]], "altered", "s", "h5"),
    "level": (lambda d: [*d[:4], scaled_level(d[4], 1 + 1e-6), *d[5:]], "altered", "s", "h5"),
    "repeated": (lambda d: [*d[:5], d[4], *d[5:]], "repeated", "s", "h5"),
    "repeated last": (lambda d: [*d, d[-1]], "repeated", "s", "h20"),
    "invented": (lambda d: [*d[:5], changed(d[5], id="new"), *d[5:]], "extra", "s", "new"),
    "invented last": (lambda d: [*d, changed(d[0], id="new", seq=21)], "extra", "s", "new"),
    "missing": (lambda d: d[:4] + d[5:], "missing", "s", "h5"),
    "missing last": (lambda d: d[:-1], "missing", "s", "h20"),
    "all missing": (lambda d: [], "missing", "s", "h1"),
    "reordered": (lambda d: [*d[:4], d[5], d[4], *d[6:]], "reordered", "s", "h5"),
    "no input": (lambda d: [*d, changed(d[0], session="ghost")], "extra", "ghost", "h1"),
    "no decision": (lambda d: [*d[:4], [b"s", b"rubbish", None], *d[4:]], "extra", "s", None),
}


@pytest.mark.parametrize("name", DECISION_EDITS)
def test_a_wrong_decision_is_named(log, name):
    edit, kind, session, id = DECISION_EDITS[name]
    with tampered(log, log.topics.decisions, edit):
        status, report = log.audit()
    (finding,) = report["findings"]
    assert (status, report["result"]) == (1, "differs")
    assert [finding[field] for field in ("kind", "record", "session", "id")] == [kind, "decision", session, id]


def test_the_report_for_people_and_for_one_session(log):
    with tampered(log, log.topics.decisions, DECISION_EDITS["flipped"][0]):
        result = log.cli("audit")
        assert log.audit("--session", "other")[0] == 0
        assert log.audit("--session", "s")[0] == 1
    assert result.returncode == 1
    assert "session 's': altered decision seq 5, id 'h5'" in result.stdout
    assert "discovery is False, not True" in result.stdout
    assert "did you mean 'other'" in log.cli("audit", "--session", "othr").stderr


def test_a_level_that_another_cpu_rounded_otherwise_agrees(log):
    with tampered(log, log.topics.decisions, lambda d: [scaled_level(record, 1 + 4e-16) for record in d]):
        status, report = log.audit()
    assert (status, report["decisions"]) == (0, 40)
    assert len({entry["digest"] for entry in report["sessions"]}) == 1  # the same ids and outcomes in both


@pytest.fixture(scope="module")
def verdicts(bootstrap, tmp_path_factory):
    """The decisions are the goal's, and then three verdicts of one variant: ship, harm and retracted."""
    win, slow = ({"revenue": 6, "latency": latency} for latency in (-1, 9))
    looks = [plans.look(n / 10, b=z) for n, z in enumerate([win, win, slow, slow], 4)]
    with Rig(bootstrap, "verdicts", tmp_path_factory.mktemp("audit") / "rig", partitions=2) as rig:
        rig.send([(b"s", encode(record)) for record in (plans.plan(), *looks, plans.retract())])
        worker = rig.worker()
        assert rig.verify() == {"decisions": 4}
        worker.stop()
        yield rig


@pytest.mark.parametrize(
    ("edit", "kind", "seq"),
    [
        (lambda d: [*d[:2], changed(d[2], verdict="safe"), d[3]], "altered", 3),
        (lambda d: [*d[:2], changed(d[2], checks=[]), d[3]], "altered", 3),
        (lambda d: [*d[:2], d[3]], "missing", 3),
        (lambda d: [d[0], *d[2:]], "missing", 2),
        (lambda d: [*d[:2], *d[1:]], "repeated", 2),
        (lambda d: [*d[:2], d[3], d[2]], "reordered", 3),
    ],
)
def test_a_wrong_verdict_is_told_from_its_variants_others(verdicts, edit, kind, seq):
    with tampered(verdicts, verdicts.topics.decisions, edit):
        (finding,) = verdicts.audit()[1]["findings"]
    assert [finding[field] for field in ("kind", "experiment", "id", "seq")] == [kind, "e", "b", seq]


def with_header(record, name, value):
    return [*record[:2], list((dict(record[2]) | {name: value}).items())]


@pytest.mark.parametrize(
    ("edit", "kind"),
    [
        (lambda d: [with_header(d[0], "layerfdr.code", b"malformed"), *d[1:]], "altered"),
        (lambda d: [[b"s", b"{}", d[0][2]], *d[1:]], "altered"),
        (lambda d: [*d, d[1]], "repeated"),
        (lambda d: [*d, with_header(d[0], "__connect.errors.offset", b"3")], "extra"),
        (lambda d: [*d, [b"s", b"rubbish", None]], "extra"),
        (lambda d: d[:-1], "missing"),
        (lambda d: d[::-1], "reordered"),
    ],
)
def test_a_wrong_dead_letter_is_named(log, edit, kind):
    with tampered(log, log.topics.dead_letters, edit):
        status, report = log.audit()
    assert status == 1
    assert [(f["kind"], f["record"], f["session"]) for f in report["findings"]] == [(kind, "dead letter", "s")]


@pytest.mark.parametrize(
    ("forwards", "kind"),
    [
        ([(0, 0), (1, 1), (2, 2)], None),
        ([(0, 0), (1, 1), (1, 1), (2, 2)], "repeated"),
        ([(0, 0), (1, 7), (2, 2)], "altered"),
        ([(0, 0), (1, 1), (2, 2), (9, 9)], "extra"),
        ([(0, 0), (1, 1)], "missing"),
        ([(0, 0), (2, 2), (1, 1)], "reordered"),
    ],
)
def test_a_wrong_forwarded_record_is_named(make_rig, bootstrap, forwards, kind):
    """Three records arrive away from home. `forwards` is what then arrives at home: each origin, and its id."""
    rig = make_rig(bootstrap, partitions=2)
    producer, topics = rig.producer(), rig.topics
    rig.send([(b"s", encode(hypothesis(id=n))) for n in range(3)], producer, partition=AWAY)
    for origin, id in forwards:
        headers = {"layerfdr.origin": f"{topics.hypotheses}:{AWAY}:{origin}"}
        rig.send([(b"s", encode(hypothesis(id=id)))], producer, partition=HOME, headers=headers)
    topics.create(rig.cluster, topics.changelog, 2, 1)
    checkpoint = changelog.encode(changelog.Checkpoint(FORMAT, 3))
    rig.send([(CHECKPOINT, checkpoint)], producer, topics.changelog, partition=AWAY)
    status, report = rig.audit()
    found = [(f["kind"], f["record"], f["session"]) for f in report["findings"]]
    assert (status, found) == ((1, [(kind, "forwarded record", "s")]) if kind else (0, []))


def test_busy_and_lagging_workers_agree_with_the_lag_stated(rig):
    with rig.load():
        worker = rig.worker()
        reports = []
        for _ in range(3):
            rig.flowing()
            reports.append(rig.audit())
    assert [status for status, _ in reports] == [0, 0, 0]
    assert reports[0][1]["decisions"] < reports[-1][1]["decisions"], "the worker was not busy"
    rig.drained()
    worker.stop()
    rig.send([(b"late", encode(hypothesis(session="late", id=n))) for n in range(7)] + [(b"late", b"rubbish")])
    result = rig.cli("audit")
    assert result.returncode == 0
    assert "Lag: 8 records not yet decided" in result.stdout


def test_truncated_or_compacted_input_cannot_be_told(make_rig, bootstrap):
    truncated, compacted = make_rig(bootstrap), make_rig(bootstrap)
    truncated.send([(b"s", encode(hypothesis(id=n))) for n in range(3)], partition=0)
    (removed,) = truncated.admin.delete_records([TopicPartition(truncated.topics.hypotheses, 0, 1)]).values()
    removed.result()
    compacted.cluster.create(compacted.topics.hypotheses, 4, 1, {"cleanup.policy": "compact"})
    for rig in (truncated, compacted):
        status, report = rig.audit()
        assert (status, report["result"]) == (2, "cannot_tell")
        assert "truncated" in report["cannot_tell"]
    assert truncated.cli("audit").returncode == 2
