"""Counts that a separate implementation of the procedures gives on three public data sets, at α = 0.05."""

import json
from collections import Counter

import pytest

from tests.support import json_lines, layerfdr, real_data

UPWORTHY = ("upworthy_packages.csv", "test,headline,image")
COUNTS = {
    (*UPWORTHY, "lord"): 493,
    (*UPWORTHY, "lond"): 332,
    (*UPWORTHY, "alpha-investing"): 475,
    (*UPWORTHY, "lord++"): 604,
    (*UPWORTHY, "saffron"): 611,
    (*UPWORTHY, "addis"): 973,
    (*UPWORTHY, "adaptive"): 745,
    ("asos_experiments.csv", "experiment,metric", "lord"): 54,
    ("impc_phenotypes.csv", "gene,parameter", "lord"): 68,
}


@pytest.mark.parametrize(("file", "layers", "method"), COUNTS)
def test_decide(file, layers, method):
    result = layerfdr("decide", real_data(file), "--layers", layers, "--method", method)
    assert result.returncode == 0, result.stderr
    assert sum(decision["discovery"] for decision in json_lines(result.stdout)) == COUNTS[file, layers, method]


def test_the_worker_as_a_plain_consumer_reads_it(rig):
    rig.worker()
    for file, layers, method in COUNTS:
        flags = ["--layers", layers, "--method", method, "--session", f"{file} {layers} {method}"]
        assert rig.cli("send", real_data(file), *flags).returncode == 0
    rig.drained()
    decisions = (json.loads(message.value()) for message in rig.read(rig.topics.decisions))
    assert Counter(tuple(decision["session"].split()) for decision in decisions if decision["discovery"]) == COUNTS
    assert rig.audit()[0] == 0
