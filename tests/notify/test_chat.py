from itertools import pairwise
from urllib.parse import parse_qs

import pytest
from apprise import Apprise
from hypothesis import given
from hypothesis import strategies as st

from layerfdr.notify import delivery
from layerfdr.notify.destinations.chat import Chat
from layerfdr.notify.message import message
from tests.support import ROOT
from tests.support.cli import run
from tests.support.notifying import HARMS, LOSES, SHIPS, experiment
from tests.support.plans import look, outcomes, plan, retract
from tests.support.receivers import TOKEN, MailServer

PAUSE = Chat.pause
DASHBOARD = "https://layerfdr.example.com"


def test_a_message_has_the_verdict_the_reason_the_effect_and_a_link(job, receiver):
    job.decide(*experiment("one & two"))
    job.notify("--chat", receiver.chat_url, "--from-start", "--dashboard-url", DASHBOARD + "/")
    (sent,) = receiver.messages()
    assert (sent["title"], sent["type"]) == ("Ship: one & two, variant b", "success")
    assert sent["message"].splitlines() == [
        "The goal revenue improved by 9, and no guardrail is in the way.",
        "Estimated effect on revenue: +9 (standard error 1).",
        "Session s, team payments.",
        f"{DASHBOARD}/#session=s&experiment=one+%26+two",
    ]


def test_a_relative_effect_is_a_percentage_and_a_discovery_has_its_interval(job, receiver):
    flags = "--experiment-column experiment --arm-column variant --elapsed-column day --planned 7 --layers team,metric"
    examples = ROOT / "examples"
    run(
        "decide", examples / "launches.csv", "--metrics", examples / "metrics.csv", *flags.split(), "--state", job.state
    )
    job.notify("--chat", receiver.chat_url, "--from-start", "--discoveries", "--only", "experiment=one-click")
    texts = {sent["title"].partition(":")[0]: sent["message"].splitlines()[1] for sent in receiver.messages()}
    assert texts["Ship"].startswith("Estimated effect on conversion: +")
    assert (texts["Ship"].count("%"), texts["Discovery"].count("%")) == (2, 3)


def test_a_verdict_that_replaces_another_says_so(job, receiver):
    looks = [look(progress, b=outcome) for progress, outcome in [(0.4, SHIPS), (0.6, SHIPS), (0.8, HARMS), (1, HARMS)]]
    job.decide(plan(), *looks, retract())
    job.notify("--chat", receiver.chat_url, "--from-start")
    _, harm, retracted = receiver.messages()
    assert (harm["title"], harm["type"]) == ("Harm (was Ship): e, variant b", "failure")
    assert "this replaces the verdict “Ship”" in harm["message"]
    assert "joined twice" in retracted["message"]
    assert "Estimated" not in retracted["message"]


def test_at_most_one_message_a_second_and_a_wait_after_429(job, receiver, monkeypatch):
    monkeypatch.setattr(Chat, "pause", PAUSE)
    job.decide(*experiment("one"), *experiment("two", LOSES))
    receiver.replies = [(429, {"Retry-After": "2"})]
    assert "it answered 429" in job.notify("--chat", receiver.chat_url, "--from-start")
    waited, paused = (later.time - earlier.time for earlier, later in pairwise(receiver.requests))
    assert (waited >= 2, paused >= 1) == (True, True)
    assert [sent["title"] for sent in receiver.messages()] == ["Ship: one, variant b", "No win: two, variant b"]


@pytest.mark.parametrize("option", ["", "?optional=yes"])
def test_a_channel_that_is_gone_stops_it(job, receiver, option):
    job.decide(*experiment("one"))
    receiver.replies = [410]
    assert "410 Gone" in job.notify("--chat", receiver.chat_url + option, "--from-start", status=2)


def test_one_dead_channel_does_not_flood_the_other(job, receiver, monkeypatch):
    url = f"slack://T1JJ3T3L2/A1BRTD4JD/{TOKEN}/#alerts/#good"
    monkeypatch.setattr(type(Apprise.instantiate(url)), "webhook_url", f"http://127.0.0.1:{receiver.port}")
    job.decide(*experiment("one"))
    receiver.replies = [404]
    assert "404 Not Found" in job.notify("--chat", url, "--from-start", status=2)
    assert len(receiver.requests) == 2


def test_a_service_that_is_down_is_retried_with_its_cause(job, receiver, monkeypatch):
    monkeypatch.setattr(delivery, "ONCE_PATIENCE", 0.2)
    job.decide(*experiment("one"))
    with receiver.down():
        assert "Connection refused" in job.notify("--chat", receiver.chat_url, "--from-start", status=2)
    job.notify("--chat", receiver.chat_url)
    assert len(receiver.messages()) == 1


@pytest.mark.parametrize("option", ["", "?format=text", "?blocks=yes"])
def test_names_stay_text_in_slack(job, receiver, monkeypatch, option):
    url = f"slack://T1JJ3T3L2/A1BRTD4JD/{TOKEN}{option}"
    monkeypatch.setattr(type(Apprise.instantiate(url)), "webhook_url", f"http://127.0.0.1:{receiver.port}")
    name = "<!channel> <@U123> @here <https://example.com|click>"
    job.decide(*experiment(name, team=name))
    job.notify("--chat", url, "--from-start", "--dashboard-url", DASHBOARD)
    (request,) = receiver.taken
    assert request.body.count(b"&lt;!channel&gt;") == 2
    assert not [active for active in (b"<!", b"<@", b"@here", b"<https://example") if active in request.body]
    assert b"/#session=s&amp;experiment=%3C%21channel" in request.body


def test_names_stay_text_in_mail_and_a_passing_refusal_is_retried(job):
    job.decide(*experiment("<b>x</b>\r\nBcc: all@example.com", team="<script>"))
    with MailServer() as server:
        server.replies = ["451 try later"]
        assert "the mail server answered 451" in job.notify("--chat", server.url, "--from-start")
    (mail,) = server.mails
    assert (mail["To"], mail["Bcc"]) == ("owner@example.com", None)
    assert mail["Subject"].startswith("Ship: <b>x</b>")
    assert mail.get_content_type() == "text/plain"
    assert "team <script>" in mail.get_content()


def test_a_mailbox_that_does_not_exist_stops_it(job):
    job.decide(*experiment("one"))
    with MailServer() as server:
        server.replies = ["550 no such user"]
        log = job.notify("--chat", server.url, "--from-start", status=2)
    assert "has refused decision 2 of the session 's': the mail server answered 550" in log


@pytest.mark.parametrize("url", ["nothing://{}", "{}", "json://127.0.0.1:1/{0} json://127.0.0.1:1/{0}2"])
def test_an_unusable_url_is_refused_and_not_repeated(job, url):
    assert "chat URL" in job.notify("--chat", url.format(TOKEN), status=2)


@given(
    st.lists(st.sampled_from([*"@<>[]()!\n\r\u2028\u202e é", "everyone", "users/all", "x" * 90]), max_size=10).map(
        "".join
    )
)
def test_any_name_gives_a_short_message_that_calls_nobody_and_links_to_its_page(text):
    name = f"a{text}z"
    decisions, _ = outcomes([plan(name, groups={"team": name}), look(1, name, b=SHIPS), retract(name, reason=name)])
    for decision in decisions:
        title, body = message(decision, DASHBOARD)
        *lines, link = body.splitlines()
        words = title + "".join(lines)
        assert words.replace("\u200b", "").isprintable()
        assert len(words) < 1200
        assert not [active for active in ("@everyone", "<users/", "](") if active in words]
        assert parse_qs(link.partition("#")[2]) == {"session": ["s"], "experiment": [name]}
    assert len(decisions) == 3
