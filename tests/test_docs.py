"""The manual's examples run, and its names and links are real."""

import doctest
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from layerfdr.cli import layerfdr
from tests.support import ROOT, json_lines
from tests.support.cli import run
from tests.support.names import commands, metric_names, variables
from tests.support.rig import INTAKE, WRITE_TOKEN, Rig
from tests.support.schemas import validate

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = "\n".join(page.read_text() for page in PAGES)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(text, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", text, re.M | re.S)


def runnable(page):
    """Python sessions, and `sh` blocks of layerfdr commands. Those in `console` blocks are only parsed."""
    text = page.read_text()
    return blocks(text, "python"), [block for block in blocks(text, "sh") if block.startswith("layerfdr")]


@pytest.fixture(scope="module")
def dev(bootstrap, tmp_path_factory):
    """What `layerfdr dev` would be running."""
    with Rig(bootstrap, "layerfdr", tmp_path_factory.mktemp("docs") / "rig") as rig:
        rig.worker(env=INTAKE).ready()
        yield rig


@pytest.mark.parametrize("page", [page for page in PAGES if any(runnable(page))], ids=lambda page: page.name)
def test_the_examples_run(page, dev, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAYERFDR_BOOTSTRAP", dev.bootstrap)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    sessions, scripts = runnable(page)
    examples = doctest.DocTestParser().get_doctest("\n".join(sessions), {}, page.name, str(page), 0)
    assert doctest.DocTestRunner().run(examples).failed == 0
    for line in "".join(scripts).replace("\\\n", "").splitlines():
        result = subprocess.run(line, shell=True, capture_output=True, text=True)
        assert result.returncode == 0, (line, result.stderr)
        dev.drained()


def test_connecting_a_platform_by_curl(dev):
    (curl,) = blocks((ROOT / "docs/platforms.md").read_text(), "bash")
    environment = os.environ | {"URL": dev.workers[0].url, "TOKEN": WRITE_TOKEN, "no_proxy": "*"}
    replies = subprocess.run(["bash", "-ec", curl], env=environment, capture_output=True, check=True).stdout
    plan, look = (each["outcomes"][0] for each in json_lines(replies.replace(b"}{", b"}\n{")))
    assert (list(plan["levels"]), look["verdicts"]) == (["b/revenue"], {"b": "ship"})


def test_the_commands_that_are_not_run_are_well_formed():
    for line in re.findall(r"^\$ layerfdr (.*)", "".join(blocks(TEXT, "console")), re.M):
        words, command = shlex.split(line, comments=True), layerfdr
        while words and words[0] in getattr(command, "commands", ()):
            command = command.commands[words.pop(0)]
        assert command.make_context("layerfdr", words).args == []


def test_the_output_in_the_readme_is_real(tmp_path, monkeypatch):
    page = (ROOT / "README.md").read_text()
    (command,) = runnable(ROOT / "README.md")[1]
    monkeypatch.chdir(ROOT)
    result, (shown,) = run(*shlex.split(command.replace("\\\n", ""))[1:], "--format", "table"), blocks(page, "text")
    assert set(shown.splitlines()) - {"..."} <= set(result.stdout.splitlines())

    monkeypatch.chdir(tmp_path)
    for name, table in zip(("launches.csv", "metrics.csv"), blocks(page, "csv"), strict=True):
        (tmp_path / name).write_text(table)
    result = run(*shlex.split(command.replace("\\\n", "").replace("examples/", ""))[1:])
    assert json_lines(result.stdout)[-1]["verdict"] == "ship"


def test_the_records_fit_their_schemas():
    inputs, decision = blocks((ROOT / "docs/kafka.md").read_text(), "json")
    for record in json_lines(inputs):
        validate(record.get("type", "hypothesis"), record)
    validate("decision", *json_lines(decision.replace("\n", "")))
    for record in json_lines(*blocks((ROOT / "docs/plans.md").read_text(), "json")):
        validate(record["type"], record)
    validate("experiment", *map(json.loads, blocks((ROOT / "docs/experiments.md").read_text(), "json")))


def test_the_names_are_the_products_own_and_the_reference_is_complete():
    flags = {flag for _, command in commands() for p in command.params for flag in (*p.opts, *p.secondary_opts)}
    others = {
        "--help",
        "--profile",
        "--nodes",
        "--scale",
        "--rounds",
        "--faults",
        "--hypotheses",
        "--release",
        "--rate",
    }  # of Compose, soak and benchmarks
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]+", TEXT)) - flags - others == set()
    assert set(re.findall(r"LAYERFDR_\w+", TEXT)) - variables() == set()
    reference = (ROOT / "docs/reference.md").read_text()
    assert [name for name in variables() if name not in reference and "_KAFKA_" not in name] == []
    metrics = {re.sub("_(bucket|count|sum)$", "", name) for name in metric_names()}
    assert {name for name in metrics if "_process_" not in name} < set(re.findall(r"layerfdr_\w+", reference)) < metrics
    assert [name for name in layerfdr.commands if f"| `{name}" not in reference] == []


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
