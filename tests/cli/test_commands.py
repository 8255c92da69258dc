"""Help, completion, mistakes, and the commands that talk to Kafka."""

import json
import signal
import socket
import subprocess
import sys

import pytest

from layerfdr.cli import layerfdr as group
from tests.support import LAYERFDR, json_lines, layerfdr
from tests.support.cli import run

COMMANDS = ["", *group.commands, "simulate paper", "simulate power"]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(command):
    assert f"layerfdr {command}" in run(*command.split(), "--help").stdout.partition("Example")[2]


def test_neither_the_library_nor_the_help_loads_what_it_does_not_need():
    heavy = "{'faust', 'aiokafka', 'confluent_kafka', 'numpy', 'rich'}"
    script = f"import sys, layerfdr, layerfdr.cli; print({heavy} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_shell_completion():
    assert "_LAYERFDR_COMPLETE=bash_complete" in run("completion", "bash").stdout
    asked = {"_LAYERFDR_COMPLETE": "bash_complete", "COMP_WORDS": "layerfdr decide --method sa", "COMP_CWORD": "3"}
    assert layerfdr(env=asked).stdout == "plain,saffron\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("decid", "did you mean 'decide'"),
        ("decide absent.csv", "absent.csv: cannot read it"),
        ("decide - --method safron", "did you mean 'saffron'"),
        ("decide - --alpha 5", "alpha must be"),
        ("decide - --tau 0.5", "tau does not apply to lord"),
        ("decide - --layers team --layer-alphas taem=0.1", "did you mean 'team'"),
        ("decide - --plot out.gif", "must end in .png"),
        ("tail --prefix a/b", "cannot name a topic"),
    ],
)
def test_a_mistake_gets_its_cause(arguments, cause):
    assert cause in run(*arguments.split(), input="team,p\na,0.1\n", status=2).stderr


@pytest.mark.slow
def test_an_unreachable_broker_is_named(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        commands = [["send", __file__], ["tail"], ["status"], ["audit"], ["worker", "--data-dir", tmp_path]]
        running = [
            subprocess.Popen([*LAYERFDR, *command, "--bootstrap", address], stderr=subprocess.PIPE, text=True)
            for command in commands
        ]
        for process in running:
            assert f"cannot reach Kafka at {address}" in process.communicate(timeout=60)[1]
            assert process.returncode == 2


def test_send_tail_and_status(rig):
    table = "id,team,p\na,search,0.000001\nb,ads,NA\nc,ads,0.5\n"
    sent = rig.cli("send", "-", "--session", "checkout", "--layers", "team", input=table)
    assert (sent.returncode, "line 3" in sent.stderr, "Sent 2 hypotheses" in sent.stderr) == (1, True, True)
    assert "--id-column" in rig.cli("send", "-", input="p\n0.1\n").stderr

    def sent_with_other_settings():
        result = rig.cli("send", "-", "--session", "checkout", "--alpha", 0.1, input="id,team,p\nx,ads,0.1\n")
        return result.returncode, "already exists with other settings: alpha is 0.05, not 0.1" in result.stderr

    assert sent_with_other_settings() == (2, True)  # no worker has run yet
    follow = [*LAYERFDR, "tail", "--discoveries", "--bootstrap", rig.bootstrap, "--prefix", rig.topics.prefix]
    with subprocess.Popen(follow, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as tail:
        try:
            rig.worker()
            assert json.loads(tail.stdout.readline())["id"] == "a"
            assert rig.cli("send", "-", "--session", "checkout", input="id,team,p\nd,ads,1e-9\n").returncode == 0
            assert json.loads(tail.stdout.readline())["seq"] == 3
        finally:
            tail.send_signal(signal.SIGINT)
    assert tail.returncode == 0
    assert sent_with_other_settings() == (2, True)

    rig.send([(b"checkout", b'{"id": "e", "p_value": 0.1}')])
    assert rig.verify() == {"decisions": 3, "dead_letters": 1}
    (letter,) = json_lines(rig.cli("tail", "--dead-letters", "--no-follow").stdout)
    assert (letter["code"], letter["message"]) == ("missing_group", "the group in layer 'team' is missing")
    (summary,) = json_lines(rig.cli("status").stdout)
    assert (summary["tests"], summary["layers"]["team"]["discoveries"], summary["guarantee"]["proven"]) == (3, 2, True)
    assert "team 2 (0.0089)" in rig.cli("status", "--format", "table").stdout
    assert "Dead letters: 1 missing_group" in rig.cli("status", "checkout", "--format", "table").stdout
    for command in (["status", "chekout"], ["tail", "--no-follow", "--session", "chekout"]):
        assert "did you mean 'checkout'" in rig.cli(*command).stderr


def test_the_demo_on_a_cluster_of_the_users_own_keeps_to_topics_of_its_own(rig):
    result = rig.cli("demo", "-", "--layers", "team", input="team,p\na,1e-9\nb,0.5\n")
    assert result.returncode == 0, result.stderr
    assert "1 discovery in 2 results.\nAudit passed" in result.stdout
    assert not rig.cluster.describe(*rig.topics.all)
