"""Running `layerfdr check`, and reading its report."""

import json

from click.testing import CliRunner

from layerfdr.cli import layerfdr


def check(rig, *arguments, env=None):
    result = CliRunner().invoke(layerfdr, ["check", "--json", *arguments], env=rig.environment | (env or {}))
    report = json.loads(result.stdout)
    dangers = found(report, "danger")
    assert (result.exit_code, report["verdict"]) == ((1, "danger") if dangers else (0, "ok")), report
    assert all(finding["remedy"] for finding in report["findings"] if finding["status"] != "ok")
    return report


def found(report, status, name=None):
    """Its findings of that status, each as its check's name, its detail, its remedy and its subjects."""
    return [
        " | ".join([each["check"], each["detail"], each["remedy"] or "", " ".join(each["subjects"])])
        for each in report["findings"]
        if each["status"] == status and name in (None, each["check"])
    ]


def statuses(report):
    """The checks that are not simply ok."""
    return {(each["check"], each["status"]) for each in report["findings"] if each["status"] != "ok"}


def create_all(rig, replicas=1, **config):
    for topic in rig.topics.all:
        rig.cluster.create(topic, rig.partitions, replicas, {**rig.topics.new_config(topic), **config})
