"""Markers and tails are cut off a real broker's segments. One restart serves all cases, each under its own prefix."""

import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from layerfdr.operations.local_kafka.broker import LocalKafka
from tests.operations.repair.scenes import (
    abort_a_batch,
    goes_on,
    interrupted_repair,
    log_ends,
    run_until_drained,
    send_batch,
)
from tests.support import damage
from tests.support.feeds import encode, hypothesis
from tests.support.rig import Rig

pytestmark = pytest.mark.broker


def markers(kind, *topics, partition=0):
    def cut(kafka, rig):
        for topic in topics:
            assert damage.cut_marker(kafka, getattr(rig.topics, topic), partition) == kind

    return cut


def tails(*topics, partition=0):
    def cut(kafka, rig):
        for topic in topics:
            damage.cut_transactions(kafka, getattr(rig.topics, topic), partition)

    return cut


def last_input(kafka, rig):
    topic = rig.topics.hypotheses
    damage.cut_from(kafka, topic, 0, damage.batches(damage.segment(kafka, topic))[-1].offset)


def lost_forward(kafka, rig):
    """Its home had decided it, and has lost that too."""
    tails("hypotheses", "decisions", "changelog", partition=1)(kafka, rig)


def two_markers(kafka, rig):
    markers("commit", "decisions")(kafka, rig)
    markers("commit", "hypotheses", partition=1)(kafka, rig)


class Case(NamedTuple):
    cut: Callable
    #: What a worker says, and what a repair then appends: decisions, dead letters and forwards.
    says: str
    appended: tuple | None = None
    setup: dict | None = None
    aborts: bool = False


OLD = {"release": "0.1.0"}
HEALED = {
    "commit-markers-everywhere": Case(
        markers("commit", "changelog", "decisions"), "rebuilt from the changelog", setup={"last": "decisions"}
    ),
    "abort-marker-on-decisions": Case(markers("abort", "decisions"), "wrote an abort marker", aborts=True),
    "commit-marker-of-a-forward": Case(markers("commit", "hypotheses", partition=1), "wrote a commit marker"),
    "abort-marker-of-a-forward": Case(markers("abort", "hypotheses", partition=1), "an abort marker", aborts=True),
    "all-tails-alike": Case(tails("changelog", "decisions"), "rebuilt from the changelog", setup={"last": "decisions"}),
}
REPAIRED = {
    "commit-marker-on-changelog": Case(markers("commit", "changelog"), "changelog, partition 0, has lost", (0, 0, 0)),
    "commit-markers-on-both": Case(markers("commit", "changelog", "decisions"), "has lost records", (3, 0, 0)),
    "tail-of-decisions": Case(tails("decisions"), "decisions, partition 0, has lost", (3, 0, 0)),
    "tail-of-dead-letters": Case(tails("dead_letters"), "dead-letters, partition 0, has lost", (0, 1, 0)),
    "tail-of-changelog": Case(tails("changelog"), "changelog, partition 0, has lost", (0, 0, 0), {"last": "forwards"}),
    "tail-with-a-forward": Case(lost_forward, "has lost a record that partition 0 forwarded", (0, 0, 2)),
    "old-tail-of-decisions": Case(tails("decisions"), "ends at seq 6 of 9", (3, 0, 0), OLD),
    "old-tail-of-changelog": Case(tails("changelog"), "changelog, partition 0, has lost", (0, 0, 0), OLD),
}
OTHERS = {
    "lost-input": Case(last_input, "Kafka has lost input that was decided"),
    "repair-dies": Case(markers("commit", "changelog", "decisions"), "", setup={"last": "decisions"}),
    "repair-comes-first": Case(two_markers, ""),
}
#: Their workers run through the broker's restart.
RUNNING = {
    "running-marker": Case(markers("commit", "decisions"), "decisions, partition 0, has lost"),
    "running-input": Case(last_input, "less than it was"),
    "running-tail": Case(tails("decisions"), "has become shorter|sequence|less than it was"),
}
#: Each case starts four or five workers. So `make test` has one or two of each kind, and `make test-long` the rest.
USUAL = {"commit-markers-everywhere", "commit-markers-on-both", "tail-with-a-forward", "lost-input", "running-marker"}


def for_cases(*names):
    return pytest.mark.parametrize(
        "name", [pytest.param(n, marks=[] if n in USUAL else pytest.mark.long) for n in names]
    )


@pytest.fixture(scope="module")
def rigs(request, tmp_path_factory):
    """Of the cases whose tests have been selected."""
    ours = [item for item in request.session.items if item.path == request.path and hasattr(item, "callspec")]
    folder, wanted = tmp_path_factory.mktemp("damage"), {item.callspec.params["name"] for item in ours}
    cases = {name: case for name, case in (HEALED | REPAIRED | OTHERS | RUNNING).items() if name in wanted}
    with LocalKafka(folder / "kafka") as kafka, ExitStack() as stack:
        rigs = {name: stack.enter_context(Rig(kafka.bootstrap, name, folder / name, partitions=2)) for name in cases}

        def prepare(name, case):
            worker = run_until_drained(rigs[name], **case.setup or {})
            if name not in RUNNING:
                worker.stop()
            if case.aborts:
                abort_a_batch(rigs[name])

        with ThreadPoolExecutor(3) as pool:
            list(pool.map(prepare, cases, cases.values()))
        before = {name: log_ends(rig) for name, rig in rigs.items()}
        with damage.stopped(kafka):
            for name, case in cases.items():
                case.cut(kafka, rigs[name])
        for name, kinds in (("running-tail", "decisions letters forwards"), ("running-input", "letters")):
            if name in rigs:
                send_batch(rigs[name], "at once", kinds)
        for name in cases.keys() - RUNNING.keys():
            assert log_ends(rigs[name]) != before[name], f"{name} has lost nothing"
        rigs["flipped-bit"] = rig = stack.enter_context(Rig(kafka.bootstrap, "bit", folder / "bit", partitions=1))
        for p_value in (0.5, 0.6, 0.80001, 0.7):
            rig.send([(b"s", encode(hypothesis(id=str(p_value)[2], p_value=p_value)))])
        damage.replace_bytes(kafka, rig.topics.hypotheses, 0, b"0.80001", b"0.00001")
        yield rigs
        kafka.stop(patience=0)


@for_cases("running-input")
def test_a_running_worker_notices_lost_input_though_more_has_come(rigs, name):
    assert "Kafka has lost input that was decided" in rigs[name].workers[0].refusal()


@for_cases("running-marker", "running-tail")
def test_a_running_worker_notices(rigs, name):
    rig = rigs[name]
    (worker,) = rig.workers
    assert "Run `layerfdr repair`" in worker.refusal()
    worker.wait_for_log(RUNNING[name].says)
    rig.repair()
    goes_on(rig)


@for_cases(*HEALED)
def test_a_worker_heals_by_itself(rigs, name):
    assert HEALED[name].says in goes_on(rigs[name])


@for_cases(*REPAIRED)
def test_a_worker_stops_and_a_repair_mends(rigs, name):
    rig, case = rigs[name], REPAIRED[name]
    reason = rig.worker("empty").refusal()
    assert case.says in reason
    assert "Run `layerfdr repair`" in reason
    said = rig.repair()
    decisions, letters, forwards = case.appended
    assert f"Partition 0: appended {decisions} decisions, {letters} dead letter" in said
    assert f"and {forwards} forwarded records" in said
    assert "rebuilt from the changelog" in goes_on(rig)


@for_cases("lost-input")
def test_lost_input_is_beyond_repair(rigs, name):
    rig = rigs[name]
    send_batch(rig, "other")  # so that the input is as long as it was
    assert "no longer has the record" in rig.worker().refusal()
    before, result = log_ends(rig), rig.cli("repair")
    assert (result.returncode, log_ends(rig)) == (1, before)
    assert "Nothing was changed" in result.stdout


def test_a_flipped_bit_stops_the_worker_the_audit_and_the_repair(rigs):
    rig = rigs["flipped-bit"]
    place = f"{rig.topics.hypotheses}, partition 0, has a damaged batch at offset 2"
    assert place in rig.worker().refusal()
    assert [json.loads(message.value())["p_value"] for message in rig.read(rig.topics.decisions)] == [0.5, 0.6]
    assert place in rig.audit()[1]["cannot_tell"]
    result = rig.cli("repair")
    assert (result.returncode, place in result.stderr) == (2, True)


@for_cases("repair-comes-first")
def test_a_repair_ends_hanging_transactions_itself(rigs, name):
    rig = rigs[name]
    before = log_ends(rig)
    assert "would end its hanging forwards" in rig.repair("--dry-run")
    assert log_ends(rig) == before
    assert "has a hanging transaction" in rig.repair()
    goes_on(rig)


@for_cases("repair-dies")
def test_workers_go_on_after_a_repair_that_died_holding_the_partition(rigs, name):
    """Their disks have the transaction that it aborted."""
    rig = rigs[name]
    interrupted_repair(rig, "committed", 1)
    log = goes_on(rig)
    assert "waiting for `layerfdr repair`" in log
    assert "rebuilt from the changelog" in log
    assert "Nothing to repair" in rig.repair()
