import time
from email.utils import formatdate

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from layerfdr.notify import delivery
from layerfdr.notify.destinations.base import http_failure
from tests.support.notifying import LOSES, experiment
from tests.support.receivers import SECRET, TOKEN


def test_each_verdict_arrives_as_its_json_and_signed(job, receiver):
    decisions = job.decide(*experiment("ünï"), *experiment("two", LOSES))
    job.notify("--webhook", receiver.url, "--from-start")
    assert receiver.verified() == [decision for decision in decisions if "verdict" in decision]
    assert [each["verdict"] for each in receiver.verified()] == ["ship", "no_win"]
    first = receiver.requests[0]
    assert (first.path, first.headers["Content-Type"]) == (f"/{TOKEN}", "application/json")
    with pytest.raises(WebhookVerificationError):
        Webhook(SECRET).verify(first.body.replace(b"ship", b"harm"), first.headers)


def test_retries_keep_the_id_and_the_order_and_wait_as_asked(job, receiver):
    job.decide(*experiment("one"), *experiment("two"))
    receiver.replies = [500, (429, {"Retry-After": "1"}), 503]
    log = job.notify("--webhook", receiver.url, "--from-start")
    assert [each["experiment"] for each in receiver.verified()] == ["one", "two"]
    ids = [request.headers["webhook-id"] for request in receiver.requests]
    assert ids[:4] == [ids[0]] * 4 != [ids[4]] * 4
    assert receiver.requests[2].time - receiver.requests[1].time >= 1
    assert "it answered 429 Too Many Requests. Trying again in 1 s" in log
    assert "works again" in log


@pytest.mark.parametrize(("header", "seconds"), [("7", 7), ("soon", 0), ("-3", 0), ("nan", 0), (None, 0)])
def test_retry_after_in_seconds(header, seconds):
    assert http_failure(503, header).retry_after == seconds


def test_retry_after_as_a_date():
    assert 500 < http_failure(429, formatdate(time.time() + 600, usegmt=True)).retry_after <= 600


@pytest.mark.parametrize("status", [410, 404, 401, 400, 308])
def test_a_lasting_refusal_stops_it_and_the_next_start_goes_on_from_there(job, receiver, status):
    job.decide(*experiment("one"), *experiment("two"), *experiment("three"))
    receiver.replies = [200, (status, {"Location": receiver.url})]
    log = job.notify("--webhook", receiver.url, "--from-start", status=2)
    assert f"127.0.0.1:{receiver.port} has refused decision 4 of the session 's': it answered {status}" in log
    assert len(receiver.requests) == 2
    assert "last used for another URL" in job.notify("--webhook", receiver.url + "/mended", "--from-start")
    assert [each["experiment"] for each in receiver.verified()] == ["one", "two", "three"]


def test_a_decision_that_is_always_refused_can_be_skipped_aloud(job, receiver):
    job.decide(*experiment("one"), *experiment("two"))
    receiver.replies = [413]
    assert "add --skip s:2" in job.notify("--webhook", receiver.url, "--from-start", status=2)
    assert "decision 2 of the session 's' is left out" in job.notify("--webhook", receiver.url, "--skip", "s:2")
    assert [each["experiment"] for each in receiver.verified()] == ["two"]


def test_once_gives_up_on_a_receiver_that_stays_down_and_loses_nothing(job, receiver, monkeypatch):
    monkeypatch.setattr(delivery, "ONCE_PATIENCE", 0.2)
    job.decide(*experiment("one"))
    with receiver.down():
        assert "still down: Connection refused" in job.notify("--webhook", receiver.url, "--from-start", status=2)
    job.notify("--webhook", receiver.url)
    assert len(receiver.verified()) == 1


@pytest.mark.parametrize("secret", ["", "hunter2", "whsec_c2hvcnQ=", "whsec_" + "é" * 40, "not base64 " * 5])
def test_the_secret_must_be_a_sound_one(job, receiver, monkeypatch, secret):
    monkeypatch.setenv("LAYERFDR_WEBHOOK_SECRET", secret)
    log = job.notify("--webhook", receiver.url, status=2)
    assert "openssl rand -base64 32" in log
    assert not secret or secret not in log


@pytest.mark.parametrize(
    "url", ["127.0.0.1/{}", "ftp://127.0.0.1/{}", "http://127.0.0.1:{}/", "http://a:{}@127.0.0.1/"]
)
def test_an_unusable_url_is_refused_and_not_repeated(job, url):
    assert "the webhook's URL cannot" in job.notify("--webhook", url.format(TOKEN), status=2)
