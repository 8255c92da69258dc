"""Likely mistakes get a warning in the intake's reply, and from the publisher."""

import json
import urllib.request

import pytest

from layerfdr.client import Publisher
from tests.support.rig import INTAKE, WRITE_TOKEN
from tests.support.slips import CLEAN, SLIPS, lines


def test_the_reply_and_the_publisher_warn(rig):
    worker = rig.worker(env=INTAKE).ready()

    def post(body, query=""):
        request = urllib.request.Request(f"{worker.url}/api/records{query}", body)
        request.add_header("Authorization", f"Bearer {WRITE_TOKEN}")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as reply:
            return json.load(reply)

    assert post(lines(CLEAN, "clean")) == {"accepted": len(CLEAN)}
    for name, (records, words) in SLIPS.items():
        if name != "side":
            (warning,) = post(lines(records, name))["warnings"]
            assert (warning["index"], words in warning["message"]) == (len(records) - 1, True)

    for name in ("side", "restated"):  # this worker has not seen what came before
        (*earlier, last), words = SLIPS[name]
        rig.send([(f"{name} 2".encode(), line) for line in lines(earlier, f"{name} 2").splitlines()])
        (outcome,) = post(lines([last], f"{name} 2"), "?wait=30")["outcomes"]
        assert [words in warning for warning in outcome["warnings"]] == [True]

    with Publisher(rig.bootstrap, rig.topics.prefix) as publisher:
        with pytest.warns(UserWarning, match="stopped with evidence but no progress"):
            publisher.experiment("p", "stop", [{"id": "a", "p_value": 0.5}], stopped=True)
        publisher.experiment("p", "e", [{"id": "a", "p_value": 0.5}], progress=0.5)
        with pytest.warns(UserWarning, match="with other evidence"):
            publisher.experiment("p", "e", [{"id": "a", "p_value": 0.1}], progress=0.5)
