"""A GrowthBook that is old, slow, busy, broken or not GrowthBook at all."""

import time

import pytest

from layerfdr.sources.connector import api
from tests.sources.growthbook.stand_in import KEY, Reply, Request, StandIn

HTML = b"<!doctype html><h1>Something went wrong</h1>"
EMPTY_PAGE = {"experiments": [], "total": 3, "hasMore": False, "nextOffset": None}


@pytest.fixture
def three_running(server, connector):
    """One to a page."""
    server.page_size = 1
    for n in range(3):
        server.add(f"exp_{n}").refresh(3)
    connector.decide()
    server.requests.clear()
    return list(connector.running)


def test_pages_are_followed_and_results_are_asked_for_only_where_they_matter(server, connector):
    experiments = [server.add(f"exp_{n}", -1) for n in range(200)] + [server.add("exp_new").refresh(3)]
    server.projects = {f"prj_{n}": "Other" for n in range(100)} | server.projects
    plan, _ = connector.records()
    assert (plan["experiment"], plan["groups"]) == (experiments[-1].key(), {"project": "Shop"})
    assert [query["offset"] for query in server.asked("/experiments")] == ["0", "100", "200"]
    assert len(server.requests) == 6


def test_an_ad_hoc_report_is_not_taken_for_the_result(server, connector):
    experiment = server.add("exp_1").refresh(10)
    expected = connector.records()
    experiment.report(10.5, lifts={"b/met_buy": 0.5})
    listing = server.answer(Request("GET", "/experiments/results", {}, f"Bearer {KEY}")).body["experimentResults"]
    assert listing[0]["results"][0]["metrics"][0]["variations"][1]["analyses"][0]["percentChange"] > 0.4
    assert connector.records() == expected
    assert not any(decision["discovery"] for decision in connector.decide())


def test_a_passing_400_leaves_that_experiment_for_a_later_round_and_holds_no_other_back(server, connector):
    won, other = server.add("exp_1", lifts={"b/met_buy": 0.15}).refresh(1), server.add("exp_2").refresh(1)
    connector.decide()
    won.stop(8).refresh(8)
    other.refresh(10)
    server.fail("/experiments/exp_1/results", Reply(400, {"message": "connection 4 to mongo:27017 closed"}))
    assert {each["experiment"] for each in connector.decide(status=1)} == {other.key()}
    assert "answered 400: connection 4 to mongo:27017 closed" in connector.said
    won.stop(10).refresh(10)
    assert {(each["experiment"], each["discovery"]) for each in connector.decide()} == {(won.key(), True)}


@pytest.mark.parametrize(
    ("status", "message"),
    [
        (404, "Not found"),
        (400, "No results found for that experiment"),
        (400, "Could not find experiment with that id"),
    ],
)
def test_these_replies_mean_that_there_are_no_results(server, connector, status, message):
    experiment = server.add("exp_1").refresh(3)
    connector.decide()
    experiment.stop(5).refresh(5)
    server.fail("/experiments/exp_1/results", Reply(status, {"message": message}))
    assert {each["progress"] for each in connector.decide()} == {0.3}


def test_a_passing_400_does_not_empty_a_group_of_metrics(server, connector):
    server.add("exp_1", goals=["mg_core"]).refresh(3)
    server.fail("/metric-groups", Reply(400, {"message": "out of order"}))
    connector.records(status=2)
    assert "answered 400: out of order" in connector.said


@pytest.mark.parametrize("ending", ["/", "/api", "/api/v1/"])
def test_the_url_may_name_the_api_itself(server, connector, ending):
    server.add("exp_1").refresh(3)
    assert connector.records("--url", server.url + ending) == connector.records() != []


def test_a_429_is_waited_out_within_the_round(server, connector):
    server.add("exp_1").refresh(3)
    expected, began = connector.records(), time.monotonic()
    server.fail("/experiments/exp_1/results", Reply(429, {"message": "Too many requests"}, [("Retry-After", 1)]))
    server.fail("/projects", Reply(429, {"message": "Too many requests"}, [("RateLimit-Reset", 0)]))
    assert connector.records() == expected
    assert time.monotonic() - began >= 2
    assert connector.said == "note: GrowthBook's rate limit is reached; waiting 1 s\n" * 2


def test_a_429_that_never_ends_fails_the_round(server, connector, monkeypatch):
    monkeypatch.setattr(api, "_USUAL_WAIT", 0)
    server.fail("/experiments", Reply(429, {"message": "Too many requests"}), times=11)
    connector.records(status=2)
    assert "answered 429: Too many requests" in connector.said


def test_a_passing_5xx_or_timeout_is_tried_again(server, connector):
    server.add("exp_1").refresh(3)
    expected = connector.records()
    server.fail("/experiments", Reply(503, HTML), times=2)
    server.fail("/experiments/exp_1/results", lambda: time.sleep(1.5))
    assert connector.records("--timeout", 1) == expected
    assert len(server.asked("/experiments/exp_1/results")) == 3


@pytest.mark.parametrize(
    ("path", "reply", "times", "cause"),
    [
        ("/experiments", Reply(500, {"message": "out of order"}), 3, "answered 500: out of order"),
        ("/experiments", Reply(502, HTML), 3, "answered 502: an HTML page"),
        ("/experiments", Reply(404, HTML), 1, "answered 404: an HTML page"),
        ("/experiments", Reply(200, HTML), 1, "answered with an HTML page. --url must name GrowthBook's API"),
        ("/experiments", Reply(200, b'{"experiments": [', [("Content-Length", 999)]), 3, "the reply broke off"),
        ("/experiments", Reply(200, {"experiments": []}), 1, "missing required field `total`"),
        ("/experiments", Reply(200, EMPTY_PAGE), 1, "listing broke off after 1 of 3 experiments"),
        ("/experiments", Reply(200, EMPTY_PAGE | {"hasMore": True}), 1, "it has more, but no next page"),
        ("/experiments", Reply(200, EMPTY_PAGE | {"hasMore": True, "nextOffset": 1}), 1, "but no next page"),
        ("/experiments", Reply(200, EMPTY_PAGE | {"total": 1}), 3, "changed while it was read"),
        ("/experiments/exp_1/results", Reply(500), 3, "answered 500: an empty body"),
    ],
)
def test_a_listing_that_breaks_off_half_way_stops_no_experiment(
    server, connector, three_running, path, reply, times, cause
):
    before = connector.state.read_bytes()
    server.experiments[0].refresh(10)
    server.fail(path, reply, times, offset=1 if path == "/experiments" else None)
    assert connector.decide(status=2) == []
    assert cause in connector.said
    assert connector.state.read_bytes() == before
    assert [each["experiment"] for each in connector.decide()] == three_running[:1]


def test_a_timeout_is_named_and_stops_no_experiment(server, connector, three_running):
    server.fail("/experiments", lambda: server.closing.wait(10) and None, times=3)
    assert connector.decide("--timeout", 0.3, status=2) == []
    assert "no answer within 0.3 s" in connector.said
    assert list(connector.running) == three_running


@pytest.mark.parametrize("another_is_created", [False, True])
def test_a_deletion_between_two_pages_does_not_stop_the_experiment_that_it_hides(
    server, connector, three_running, another_is_created
):
    def delete():
        del server.experiments[0]
        if another_is_created:
            server.add("exp_new")

    server.fail("/experiments", delete, offset=1)
    connector.decide()
    connector.decide()
    assert list(connector.running) == three_running[1:]


def test_a_server_that_is_down_is_named(connector):
    with StandIn() as gone:
        pass
    connector.records("--url", gone.url, status=2)
    assert f"cannot read {gone.url}/api/v1/experiments?limit=100&offset=0: Connection refused" in connector.said


@pytest.mark.parametrize(
    ("key", "cause", "requests"),
    [
        ("secret_wrong", "GrowthBook refused the key in LAYERFDR_GROWTHBOOK_KEY", 1),
        ("secret_two\nlines", "a character that no key has", 0),
        (" ", "set LAYERFDR_GROWTHBOOK_KEY", 0),
    ],
)
def test_a_wrong_key_is_named_and_not_shown(server, connector, monkeypatch, key, cause, requests):
    monkeypatch.setenv("LAYERFDR_GROWTHBOOK_KEY", key)
    connector.records(status=2)
    assert cause in connector.said
    assert ("secret_" in connector.said, len(server.requests)) == (False, requests)


@pytest.mark.parametrize(("status", "times"), [(400, 1), (401, 1), (500, 3)])
def test_a_key_that_the_server_echoes_is_not_shown(server, connector, status, times):
    server.fail("/experiments", Reply(status, {"message": f"{'x' * 180} Bearer {KEY}"}), times)
    connector.records(status=2)
    assert "Bearer (the key)" in connector.said


@pytest.mark.parametrize("form", ["http://me:{key}@{host}", "http://{host}/?key={key}"])
def test_a_key_in_the_url_is_refused_and_not_shown(server, connector, form):
    connector.records("--url", form.format(key=KEY, host=server.url.removeprefix("http://")), status=2)
    assert ("--url must have no login, query or fragment" in connector.said, server.requests) == (True, [])


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_the_key_does_not_follow_a_redirect(server, connector, status):
    with StandIn() as other:
        server.fail("/experiments", Reply(status, headers=[("Location", f"{other.url}/api/v1/{KEY}")]))
        connector.records(status=2)
        assert other.requests == []
    assert f"redirects to '{other.url}/api/v1/(the key)'" in connector.said


def test_the_key_does_not_go_to_a_proxy_in_the_clear(server, connector, monkeypatch):
    with StandIn() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        connector.records()
        assert proxy.requests == []
    assert [request.authorization for request in server.requests] == [f"Bearer {KEY}"]
