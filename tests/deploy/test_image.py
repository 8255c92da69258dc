"""The CronJob's command and `notify`, with only the packages that the image keeps."""

import csv
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib.metadata import packages_distributions

import pytest
import yaml

from tests.support import ROOT
from tests.support.receivers import SECRET, Receiver


def in_the_image(*arguments, env):
    removed = " ".join(re.findall(r"pip uninstall --yes ([\w ]+)", (ROOT / "deploy/Dockerfile").read_text())).split()
    modules = [module for module, owners in packages_distributions().items() if {*map(str.lower, owners)} <= {*removed}]
    assert "pyarrow" in modules
    script = f"import sys; sys.modules.update(dict.fromkeys({modules})); from layerfdr.cli import main; main()"
    command = [sys.executable, "-c", script, *map(str, arguments)]
    result = subprocess.run(
        command, cwd=ROOT / "deploy/warehouse", env=os.environ | env, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_the_nightly_query_gives_verdicts_and_notify_tells_of_them(tmp_path):
    job = yaml.safe_load((ROOT / "deploy/warehouse/cronjob.yaml").read_text())["spec"]["jobTemplate"]["spec"]
    (container,) = job["template"]["spec"]["containers"]
    command, *flags = container["args"]
    assert (command, [entry["name"] for entry in container["env"]]) == ("send", ["LAYERFDR_DATABASE_URL"])
    with (ROOT / "examples/launches.csv").open() as file, closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        names, *rows = csv.reader(file)
        database.execute(f"create table experiment_arms ({', '.join(names)}, planned_days)")
        database.executemany(f"insert into experiment_arms values ({'?, ' * len(names)} 7)", rows)
        database.commit()
    env = {"LAYERFDR_DATABASE_URL": f"sqlite:///{tmp_path}/shop.db", "LAYERFDR_WEBHOOK_SECRET": SECRET}
    state = "--state", tmp_path / "budget.json"
    in_the_image("decide", *flags, *state, env=env)
    with Receiver() as hook, Receiver() as chat:
        destinations = "--webhook", hook.url, "--chat", chat.chat_url, "--table", "decisions"
        in_the_image("notify", *state, *destinations, "--only", "verdict=harm", "--from-start", "--once", env=env)
    assert len(hook.verified()) == len(chat.messages()) > 0
