"""From a query on PostgreSQL to a signed verdict, a chat message and a row, by the commands of docs/warehouse.md."""

import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest

from tests.support import ROOT, wait_for
from tests.support.cli import run
from tests.support.notifying import experiment, keyed, process
from tests.support.postgres import PASSWORD, execute
from tests.support.receivers import TOKEN, Receiver

PAGE = (ROOT / "docs/warehouse.md").read_text()


def on_the_page(start):
    return shlex.split(re.search(rf"^\$ ({start}.*)", PAGE, re.M)[1])[1:]


@pytest.mark.postgres
def test_the_whole_way(rig, postgres_url, receiver, tmp_path):
    execute(postgres_url, (ROOT / "examples/shop.sql").read_text())
    worker = rig.worker().ready()
    send = [postgres_url if word.startswith("sqlite:") else word for word in on_the_page("layerfdr send")]
    with Receiver() as chat:
        urls = {"DATABASE": postgres_url, "WEBHOOK": receiver.url, "CHAT": chat.chat_url, "DASHBOARD": worker.url}
        env = rig.environment | {f"LAYERFDR_{name}_URL": url for name, url in urls.items()}
        with process(tmp_path, "notify", "--table", "decisions", "--log-level", "debug", env=env) as notify:
            wait_for(lambda: notify.log.count("delivering to") == 3, "notify to start")
            for _ in range(2):  # as on a second night with nothing new
                sent = rig.cli(*send, cwd=ROOT)
                assert sent.returncode == 0, sent.stderr
            decisions = rig.verify()["decisions"]
            wait_for(lambda: len(receiver.taken) == len(chat.taken) == 2, "the verdicts")
            wait_for(lambda: execute(postgres_url, "select count(*) from decisions") == [(decisions,)], "the rows")
            notify.stop()
    verdicts = [(each["experiment"], each["verdict"], each["seq"]) for each in receiver.verified()]
    assert {name: verdict for name, verdict, _ in verdicts} == {"one-click": "ship", "new-font": "no_win"}
    query = "select experiment, verdict, seq from decisions where verdict is not null order by seq"
    assert execute(postgres_url, query) == verdicts
    assert f"\n{worker.url}/#session=shop&experiment=" in chat.messages()[0]["message"]
    assert not [secret for secret in (PASSWORD, TOKEN) if secret in notify.log + sent.stderr + worker.log]


#: `layerfdr`, which kills itself when rows have been written and it is about to commit their offsets.
_DOOMED = """
import os, signal
from layerfdr.cli import main
from layerfdr.notify.feeds.kafka import _KafkaFeed as feed
done = feed.done
feed.done = lambda self, entries: (
    os.kill(os.getpid(), signal.SIGKILL) if any(each.decision for each in entries) else done(self, entries)
)
main()
"""


@pytest.mark.postgres
def test_a_kill_between_writing_rows_and_committing_leaves_no_row_twice(rig, postgres_url):
    rig.worker().ready()
    rig.send(keyed(record for n in range(300) for record in experiment(f"e{n}")))
    rig.drained()
    flags = "--bootstrap", rig.bootstrap, "--prefix", rig.topics.prefix, "--database", postgres_url, "--table", "t"
    assert subprocess.run([sys.executable, "-c", _DOOMED, "notify", "--once", *flags]).returncode == -signal.SIGKILL
    assert 0 < execute(postgres_url, "select count(*) from t")[0][0] < 600
    assert "delivered 600" in run("notify", "--once", *flags).stderr
    assert execute(postgres_url, "select seq from t order by seq") == [(seq,) for seq in range(1, 601)]


@pytest.mark.slow
def test_the_page_shows_the_message_that_its_commands_give(job, receiver, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, *on_the_page("python")], check=True)
    run("decide", *on_the_page("layerfdr send")[1:], "--state", job.state)
    job.notify("--chat", receiver.chat_url, "--from-start", "--dashboard-url", "http://127.0.0.1:8080")
    shown = re.search(r"^```text\n(.*?)\n```", PAGE, re.M | re.S)[1]
    assert shown in [f"{each['title']}\n{each['message']}" for each in receiver.messages()]
