"""`notify --state`, and the flags that choose what is delivered."""

import shutil
import time

import pytest

from tests.support import wait_for
from tests.support.notifying import HARMS, LOSES, experiment, process
from tests.support.receivers import Receiver


def names(receiver):
    return [each["experiment"] for each in receiver.verified()]


def test_a_first_start_passes_over_the_past_until_it_is_asked_for(job, receiver):
    job.decide(*experiment("old"))
    assert "passes over the 2 decisions so far" in job.notify("--webhook", receiver.url)
    job.decide(*experiment("new"))
    job.notify("--webhook", receiver.url)
    assert names(receiver) == ["new"]
    for _ in range(2):
        job.notify("--webhook", receiver.url, "--from-start")
        assert names(receiver) == ["new", "old", "new"]


def test_two_urls_that_take_turns_each_get_every_verdict(job, receiver):
    job.decide(*experiment("old"))
    with Receiver() as other:
        for name in "abc":
            for each in (receiver, other):
                job.notify("--webhook", each.url)
            job.decide(*experiment(name))
        assert names(receiver) == names(other) == ["a", "b"]
    with Receiver() as replacement:
        assert "goes on from there" in job.notify("--webhook", replacement.url)
        job.notify("--webhook", replacement.url, "--from-start")
        assert names(replacement) == ["c", "old", "a", "b", "c"]


@pytest.mark.parametrize(
    ("only", "expected"),
    [
        (["metric=revenue"], "abcd"),
        (["metric=clicks"], ""),
        (["team=growth team"], "bc"),
        (["team=payments", "team=growth team"], "abcd"),
        (["team=growth team,verdict=harm"], "c"),
        (["session=t"], "d"),
        (["experiment=a"], "a"),
    ],
)
def test_only(job, receiver, only, expected):
    growth = [*experiment("b", LOSES, "growth team"), *experiment("c", HARMS, "growth team")]
    job.decide(*experiment("a"), *growth, *experiment("d", session="t"))
    job.notify("--webhook", receiver.url, "--from-start", *(f"--only={each}" for each in only))
    assert "".join(names(receiver)) == expected


def test_variables_stand_in_for_flags_and_discoveries_can_be_added(job, receiver, monkeypatch):
    job.decide(*experiment("a", team="a b"), *experiment("b", LOSES, "a b"), *experiment("c"))
    for name, value in {
        "WEBHOOK_URL": receiver.url,
        "NOTIFY_ONLY": "team=a b,session=s",
        "NOTIFY_DISCOVERIES": "1",
    }.items():
        monkeypatch.setenv(f"LAYERFDR_{name}", value)
    job.notify("--from-start")
    assert [(each["experiment"], each["id"]) for each in receiver.verified()] == [
        ("a", "b/revenue"),
        ("a", "b"),
        ("b", "b"),
    ]


def test_each_filter_has_its_own_place_and_a_misspelt_one_is_pointed_out(job, receiver):
    job.decide(*experiment("a"), *experiment("b", team="search"))
    flags = "--webhook", receiver.url, "--from-start", "--only"
    assert job.notify(*flags, "taem=search").count("did you mean 'team'?") == 1
    job.notify(*flags, "team=search")
    job.notify(*flags, "team=payments")
    assert names(receiver) == ["b", "a"]


def test_one_destinations_refusal_neither_holds_up_another_nor_makes_it_repeat(job, receiver):
    job.decide(*experiment("a"), *experiment("b"))
    with Receiver() as chat:
        chat.replies = [403]
        flags = "--webhook", receiver.url, "--chat", chat.chat_url, "--from-start"
        job.notify(*flags, status=2)
        assert (names(receiver), chat.messages()) == (["a", "b"], [])
        job.notify(*flags)
        assert (names(receiver), len(chat.messages())) == (["a", "b"], 2)


def test_a_replaced_or_lost_history_is_not_misread(job, receiver, tmp_path):
    job.decide(*experiment("a"))
    backup = shutil.copy(job.state, tmp_path / "backup")
    job.decide(*experiment("b"))
    job.notify("--webhook", receiver.url, "--from-start")
    shutil.copy(backup, job.state)
    job.decide(*experiment("c"), *experiment("d"))
    assert "is no longer the history" in job.notify("--webhook", receiver.url, status=2)
    job.notify("--webhook", receiver.url, "--from-start")
    assert "".join(names(receiver)) == "abacd"
    (tmp_path / "budget.json.history.jsonl").unlink()
    assert "is missing" in job.notify("--webhook", receiver.url, status=2)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "name a destination"),
        ("--webhook http://127.0.0.1:1", "budget.json does not exist"),
        ("--webhook http://127.0.0.1:1 --webhook http://127.0.0.1:1/b", "give it once"),
        ("--table t", "--table needs its database"),
        ("--database sqlite:///x.db", "give --table NAME"),
        ("--database sqlite:// --table t", "would keep nothing"),
        ("--only payments", "like team=payments"),
        ("--only verdict=shipp", "did you mean 'ship'"),
        ("--skip 41", "SESSION:SEQ"),
        ("--name ../x", "letters, digits"),
        ("--dashboard-url example.com", "like https://"),
    ],
)
def test_a_mistake_is_named(job, flags, words):
    assert words in job.notify(*flags.split(), status=2)


@pytest.mark.slow
def test_it_follows_the_runs_and_a_kill_after_delivering_loses_nothing(job, receiver, tmp_path):
    with process(tmp_path, "notify", "--state", job.state, "--webhook", receiver.url) as running:
        running.wait_for_log("delivering to")
        job.decide({"id": "h", "p_value": 0.5, "session": "t"})
        assert "another notify is using" in job.notify("--webhook", receiver.url, status=2)
        receiver.replies = [200, running.kill]
        job.decide(*experiment("a"), *experiment("b"), *experiment("c"))
        wait_for(lambda: len(receiver.taken) == 2, "the kill")
    job.notify("--webhook", receiver.url)
    assert names(receiver) == ["a", "b", "b", "c"]
    assert len({request.headers["webhook-id"] for request in receiver.taken}) == 3


@pytest.mark.slow
def test_a_signal_lets_a_delivery_end_so_that_it_is_not_repeated(job, receiver, tmp_path):
    job.decide(*experiment("a"), *experiment("b"))
    with process(tmp_path, "notify", "--state", job.state, "--webhook", receiver.url, "--from-start") as running:
        receiver.replies = [lambda: running.process.terminate() or time.sleep(1)]
        assert running.process.wait(60) == 0
        assert "delivered 1 to" in running.log
    job.notify("--webhook", receiver.url)
    assert names(receiver) == ["a", "b"]
