"""The dashboard, in a real browser."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.cli import run
from tests.support.experiments import look
from tests.support.feeds import encode, hypothesis

pytestmark = pytest.mark.browser

MARKUP = '<img src=x onerror="document.title=1"></script><b>&amp;'


@pytest.fixture
def page():
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert browser, "these tests need chromium on the PATH"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page()
        problems, urls = [], []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: "Content Security Policy" in message.text and problems.append(message.text))
        page.on("request", lambda request: urls.append(request.url))
        expect.set_options(timeout=15_000)
        yield page
    assert problems == []
    assert all(url.startswith("http://127.0.0.1:") for url in urls)


def send(rig, session, *tests):
    rig.send([(session.encode(), encode(hypothesis(session=session, **test))) for test in tests])


def test_it_follows_a_session_live_and_markup_stays_text(rig, page):
    worker = rig.worker().ready()
    page.goto(worker.url)
    expect(page.get_by_text("No sessions yet")).to_be_visible()
    send(rig, MARKUP, {"id": MARKUP, "p_value": 1e-9, "groups": {MARKUP: MARKUP}})
    expect(page.locator("h1")).to_have_text(MARKUP)
    card = page.locator(".layer").last
    expect(card.locator("h2")).to_have_text(MARKUP)
    card.locator("summary").click()
    expect(card.locator("li")).to_have_text(f"{MARKUP} at test 1")
    expect(page.locator("#warning")).to_be_hidden()

    send(rig, MARKUP, *({"id": n, "groups": {MARKUP: "dull"}} for n in range(2000)), {"id": "bad", "groups": {}})
    expect(page.locator("#latest tr").first).to_contain_text("“dull” (level")
    expect(page.locator("#warning")).to_contain_text("hardly anything new can be discovered")
    expect(page.locator("#dead-letters")).to_contain_text("1 × missing_group")
    expect(card.locator("li")).to_be_visible()  # an update leaves open what was open
    assert len(card.locator("polyline.level").get_attribute("points").split()) > 100
    assert page.locator("img, b").count() == 0
    page.wait_for_event("request", lambda request: "background=true" in request.url)
    with page.expect_request(lambda request: "q=x&background=false" in request.url):
        page.locator("#filter").fill("x")

    worker.stop()
    expect(page.locator("#connection")).to_contain_text("Out of date")


def test_it_works_with_a_keyboard_on_a_narrow_screen(rig, page):
    for n in range(25):
        send(rig, f"session-{n:02}", {"id": "x" * 200})
    page.set_viewport_size({"width": 320, "height": 640})
    page.goto(rig.worker().ready().url)
    expect(page.locator("#total")).to_have_text("(25)")
    page.get_by_role("button", name="Next").press("Enter")
    expect(page.locator("#sessions a")).to_have_count(5)

    page.get_by_role("searchbox").focus()
    page.keyboard.type("n-17")
    expect(page.locator("#sessions a")).to_have_count(1)
    page.keyboard.press("Tab")
    send(rig, "session-17", {"id": "second"})
    expect(page.locator("#sessions a")).to_contain_text("2 tests")
    page.keyboard.press("Enter")  # the focus has outlived an update
    expect(page.locator("h1")).to_have_text("session-17")
    expect(page.locator("main")).to_be_focused()
    assert page.evaluate("document.documentElement.scrollWidth") <= 320


def test_an_owner_finds_an_experiment_and_follows_it_by_keyboard_on_a_phone(rig, page):
    def send_looks(*records):
        rig.send([(b"web", encode(record)) for record in records])

    send(rig, "aaa", {})
    worker = rig.worker()
    rig.drained()
    plan = {MARKUP: {"groups": {"metric": "revenue"}}, "x" * 200: {"groups": {"metric": "returns"}}}
    others = [look(1, f"old-{n}", groups={"team": "ads", "metric": "clicks"}, a=0.5) for n in range(12)]
    send_looks(*others, look(0, MARKUP, groups={"team": "payments"}, **plan))
    rig.drained()
    page.set_viewport_size({"width": 320, "height": 640})
    page.goto(worker.url)
    expect(page.locator("#running li")).to_contain_text("0% done")
    expect(page.locator("#ended li")).to_have_count(8)
    page.get_by_role("link", name="Show more").press("Enter")
    expect(page.locator("#ended li")).to_have_count(12)

    page.get_by_label("Search experiments").focus()
    page.keyboard.type("Payments returns")
    expect(page.locator("#ended li")).to_have_count(0)
    page.keyboard.press("Tab")
    send_looks(
        look(0.5, MARKUP, **{MARKUP: {"estimate": 6, "std_error": 1}, "x" * 200: {"estimate": -2, "std_error": 1}})
    )
    expect(page.locator("#running li")).to_contain_text("50% done")
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    page.keyboard.press("Enter")  # the focus has outlived an update
    expect(page.locator("h2.experiment")).to_have_text(MARKUP)

    page.reload()  # the page has an address of its own
    expect(page.locator(".badge")).to_have_text(["Discovery: up", "Undecided"])
    zero, (won, open_) = page.locator(".zero").first.bounding_box(), page.locator(".interval").all()
    assert won.bounding_box()["x"] > zero["x"] > open_.bounding_box()["x"]
    send_looks(look(1, MARKUP))
    expect(page.locator(".badge")).to_have_text(["Discovery: up", "No discovery"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    assert page.locator("img, b").count() == 0
    page.get_by_role("link", name="All experiments").press("Enter")
    expect(page.get_by_label("Search experiments")).to_have_value("Payments returns")
    expect(page.locator("#ended li")).to_have_count(1)


def test_a_report_is_searched_with_no_server(page, tmp_path):
    records = b"\n".join(encode(look(name=n, groups={"team": f"team-{n}"}, a=1e-9)) for n in range(3))
    run("decide", "-", "--report", tmp_path / "report.html", input=records)
    page.set_content((tmp_path / "report.html").read_text())
    page.get_by_role("searchbox").fill("Team-1")
    expect(page.locator("article:visible h2")).to_have_text(["1"])
    expect(page.locator(".lines li:visible")).to_have_count(2)
