"""Counts that a separate implementation of the procedures gives on three public data sets, at α = 0.05."""

import json
from collections import Counter

import pandas as pd
import pytest

from tests.support import json_lines, layerfdr, real_data
from tests.support.cli import run

pytestmark = pytest.mark.slow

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


def long_unless(usual, cases):
    """Those that end with the usual setting are run each time."""
    return [case if case[-1] == usual else pytest.param(*case, marks=pytest.mark.long) for case in cases]


@pytest.mark.parametrize(("file", "layers", "method"), long_unless("lord", COUNTS))
def test_decide(file, layers, method):
    result = layerfdr("decide", real_data(file), "--layers", layers, "--method", method)
    assert result.returncode == 0, result.stderr
    assert sum(decision["discovery"] for decision in json_lines(result.stdout)) == COUNTS[file, layers, method]
    assert "warning" not in result.stderr


@pytest.mark.long
def test_the_worker_as_a_plain_consumer_reads_it(rig):
    rig.worker()
    for file, layers, method in COUNTS:
        flags = ["--layers", layers, "--method", method, "--session", f"{file} {layers} {method}"]
        assert rig.cli("send", real_data(file), *flags).returncode == 0
    rig.drained()
    decisions = (json.loads(message.value()) for message in rig.read(rig.topics.decisions))
    assert Counter(tuple(decision["session"].split()) for decision in decisions if decision["discovery"]) == COUNTS
    assert rig.audit()[0] == 0


ASOS = "--experiment-column experiment_id --id-column variant_id,metric_id --layers experiment_id,metric_id"
TABLES = {
    "asos_looks.csv.gz": f"{ASOS} --progress-column progress --order-by day",
    "upworthy_packages.csv": "--experiment-column test --layers test,headline,image",
    "impc_phenotypes.csv": "--experiment-column line --layers gene,parameter",
}
#: The discoveries in each of those tables.
BY_SETTINGS = {
    "": (66, 847, 64),
    "--lambda 0.25 --tau 0.5": (60, 1096, 116),
    "--no-learn": (68, 856, 59),
    "--method lord++": (56, 615, 54),
    "--method lond": (47, 332, 48),
    "--method lond --dependence arbitrary": (45, 198, 42),
}
AS_EXPERIMENTS = {
    (file, flags): count for flags, counts in BY_SETTINGS.items() for file, count in zip(TABLES, counts, strict=True)
}


@pytest.mark.parametrize(("file", "flags"), long_unless("", AS_EXPERIMENTS))
def test_decide_on_experiments(file, flags):
    result = run("decide", real_data(file), *TABLES[file].split(), *flags.split())
    assert sum(decision["discovery"] for decision in json_lines(result.stdout)) == AS_EXPERIMENTS[file, flags]
    assert "warning" not in result.stderr


@pytest.mark.long
def test_the_worker_on_experiments(rig):
    rig.worker()
    for file, flags in AS_EXPERIMENTS:
        sent = rig.cli("send", real_data(file), *TABLES[file].split(), *flags.split(), "--session", f"{file}:{flags}")
        assert sent.returncode == 0
        assert not file.startswith("asos") or "Sent 4,775 looks at 78 experiments" in sent.stderr
    rig.drained()
    decisions = [json.loads(message.value()) for message in rig.read(rig.topics.decisions)]
    assert Counter(tuple(each["session"].split(":")) for each in decisions if each["discovery"]) == AS_EXPERIMENTS
    asos = [each for each in decisions if each["session"] == "asos_looks.csv.gz:"]
    assert (len(asos), sum(each["discovery"] and each["progress"] < 1 for each in asos)) == (396, 49)
    assert rig.audit()[0] == 0


def asos_as_plans(tmp_path):
    (metrics := tmp_path / "m.csv").write_text(
        "metric,role,good,margin\n1,goal,up,\n2,secondary,,\n3,secondary,,\n4,guardrail,up,1%\n"
    )
    flags = (
        "--arms _c,_t --experiment-column experiment_id --variant-column variant_id --metric-column metric_id "
        "--progress-column progress --order-by day --layers metric"
    )
    return real_data("asos_looks.csv.gz"), "--metrics", metrics, *flags.split()


def assert_warns_only_of_asos_splits(said):
    """At some look, ten of its experiments have arms that are nearly equal, and yet too far apart for chance."""
    assert ["sample ratio mismatch" in line for line in said.splitlines() if "warning" in line] == [True] * 10


def test_the_verdicts_of_asos_with_and_without_kafka(rig, tmp_path):
    def without_source(decisions):
        return [each | {"source": None} for each in decisions]

    result = run("decide", *asos_as_plans(tmp_path))
    decisions = json_lines(result.stdout)
    verdicts = {(each["experiment"], each["id"]): each["verdict"] for each in decisions if "verdict" in each}
    assert Counter(verdicts.values()) == {"ship": 10, "harm": 11, "no_win": 78}
    assert_warns_only_of_asos_splits(result.stderr)
    rig.worker()
    sent = rig.cli("send", *asos_as_plans(tmp_path))
    assert (sent.returncode, "Sent 78 plans and 4,775 looks at 78 experiments" in sent.stderr) == (0, True)
    rig.drained()
    streamed = [json.loads(message.value()) for message in rig.read(rig.topics.decisions)]
    assert without_source(streamed) == without_source(decisions)
    assert rig.audit()[0] == 0


def test_the_arms_of_asos_give_the_decisions_of_its_p_values(tmp_path):
    path, flags = real_data("asos_looks.csv.gz"), TABLES["asos_looks.csv.gz"].split()
    pd.read_csv(path, dtype=str).drop(columns="p_value").to_csv(tmp_path / "arms.csv", index=False)
    result = run("decide", tmp_path / "arms.csv", *flags, "--arms", "_c,_t")
    decisions, expected = json_lines(result.stdout), json_lines(run("decide", path, *flags).stdout)
    found = [each for each in decisions if each["discovery"]]
    assert (len(decisions), len(found), sum(each["progress"] < 1 for each in found)) == (396, 66, 49)
    for field in ("experiment", "id", "progress", "discovery"):
        assert [each[field] for each in decisions] == [each[field] for each in expected]
    table = pd.read_csv(path)
    lopsided = set(table.experiment_id[(table.count_c / table.count_t).map(lambda ratio: max(ratio, 1 / ratio)) > 1.2])
    for ours, welchs in zip(decisions, expected, strict=True):
        is_same = ours["p_value"] == pytest.approx(welchs["p_value"], rel=1e-6)
        assert is_same or (ours["experiment"] in lopsided and ours["p_value"] > welchs["p_value"])
    assert all(each["effect"]["low"] * each["effect"]["high"] > 0 for each in found)
    assert "787 of the rows have no evidence" in result.stderr
    assert_warns_only_of_asos_splits(result.stderr)
