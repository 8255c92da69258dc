"""Plans, looks and retractions through Kafka. The other fault tests have them too, in their load."""

import json
import shutil

from layerfdr.engine.decision import decode_decision
from tests.support import ROOT, plans
from tests.support.feeds import encode

VECTORS = json.loads((ROOT / "tests" / "vectors" / "verdicts.json").read_text())


def read_decisions(rig):
    return [decode_decision(message.value()) for message in rig.read(rig.topics.decisions)]


def test_the_worked_streams_through_a_kill_a_lost_disk_and_a_repair(make_rig, bootstrap):
    rig, cases = make_rig(bootstrap, partitions=2), {f"case{n}": case for n, case in enumerate(VECTORS["cases"])}
    streams = {name: [{"type": "open", **c["settings"]}, *VECTORS["streams"][c["stream"]]] for name, c in cases.items()}
    streams["unclosed"] = [record for record in streams["case2"] if record.get("type") != "close"]

    def send_fifth(number):
        for name, records in streams.items():
            fifth = records[len(records) * number // 5 : len(records) * (number + 1) // 5]
            rig.send([(name.encode(), encode(record)) for record in fifth], producer)
        rig.drained()

    producer, worker = rig.producer(), rig.worker()
    for number, upset in enumerate(["stop", "kill", "lost disk", "repair"]):
        send_fifth(number)
        assert worker.api("/case2")["running"] > 0
        worker.stop() if upset in ("stop", "repair") else worker.kill()  # only a stop writes RocksDB out
        if upset == "lost disk":
            shutil.rmtree(rig.directory / "a" / "worker" / "state")
        elif upset == "repair":
            assert "Repaired 2 partitions" in rig.repair("--partition", 0, "--partition", 1)
        worker = rig.worker()
    send_fifth(4)
    assert "rebuilt from the changelog" in worker.log

    decisions = read_decisions(rig)
    for name, case in cases.items():
        plans.check_against_vector([each for each in decisions if each.session == name], case["decisions"])

    # Most of these ended before the repair, so only the state that it wrote can tell what verdicts they had.
    latest = {(d.experiment, d.id): d.verdict for d in decisions if d.session == "unclosed" and d.verdict}
    names = sorted({experiment for experiment, _ in latest})[:20]
    rig.send([(b"unclosed", encode(plans.retract(name))) for name in 2 * names], producer)
    rig.verify()
    retracted = [each for each in read_decisions(rig) if each.session == "unclosed" and each.verdict]
    replaced = {(each.experiment, each.id): each.replaces for each in retracted}
    due = {key: verdict for key, verdict in latest.items() if key[0] in names and verdict != "retracted"}
    assert len(due) > 10
    assert due.items() <= replaced.items()
