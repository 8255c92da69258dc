"""The form of `plan` and the page of `review`, in a real browser."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.cli import run
from tests.support.feeds import encode
from tests.support.plans import look, plan

pytestmark = pytest.mark.browser

MARKUP = '<img src=x onerror="document.title=1"> & ' + "long_" * 12
SESSION = "../a&b"
WIN = {"revenue": 6, "latency": -3}


@pytest.fixture
def page():
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert browser, "these tests need chromium on the PATH"
    with sync_playwright() as playwright:
        page, problems, urls = playwright.chromium.launch(executable_path=browser).new_page(), [], []
        page.on("console", lambda message: "Content Security Policy" in message.text and problems.append(message.text))
        page.on("request", lambda request: urls.append(request.url))
        expect.set_options(timeout=15_000)
        yield page
    assert problems == []
    assert all(url.startswith(("http://127.0.0.1:", "file:")) for url in urls)


def fits_and_markup_is_text(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("width", [1280, 340])
def test_a_launch_from_its_plan_to_the_review(rig, page, width, tmp_path):
    records = []
    for n in range(24):
        name, team = (MARKUP, MARKUP) if n == 1 else (f"e{n}", "payments")
        results = WIN | ({"latency": 12} if n == 1 else {} if n % 3 == 0 else {"revenue": n / 12 - 1})
        records += [plan(name, groups={"team": team}), look(1, name, b=results, date=f"2027-{1 + n // 4:02}-01")]
    records.append(plan("forgotten", groups={"team": "payments"}, date="2026-01-01"))
    rig.send([(SESSION.encode(), encode(record)) for record in records])
    worker = rig.worker().ready()
    rig.drained()
    page.set_viewport_size({"width": width, "height": 800})

    def submit(button, **fields):
        for name, text in fields.items():
            page.locator(f'[name="{name}"]').last.fill(text)
        with page.expect_navigation():
            page.get_by_role("button", name=button).click()
        fits_and_markup_is_text(page)

    page.goto(worker.url)
    page.get_by_role("link", name="Plan", exact=True).click()
    expect(page.get_by_label("Session")).to_have_count(1)
    submit("Work it out", **{"group.team": "payments"}, goal=MARKUP, rate="5%", lift="3", users_per_day="20000")
    expect(page.get_by_role("alert")).to_contain_text("if you mean 3%, write the % sign")
    page.get_by_text("Guardrails and other metrics").click()
    guardrail = {"name": "latency", "margin": "0.1%", "mean": "320", "sd": "150"}
    submit("Work it out", lift="3%", **{f"guardrail.{key}": text for key, text in guardrail.items()})
    expect(page.locator("#answer")).to_contain_text(f"a lift of 3% in {MARKUP}")
    expect(page.locator("#answer")).to_contain_text("The guardrail latency sets the size")
    expect(page.locator("#answer")).not_to_contain_text("does not exist")
    expect(page.locator('[name="guardrail.name"]')).to_have_count(2)
    submit("Work it out", lift="", days="14")
    expect(page.locator("#answer")).to_contain_text("In 14 days, with 140,000 users")

    page.get_by_role("link", name="Review", exact=True).click()
    expect(page.locator(".lead")).to_contain_text("24 variants of 24 experiments got a verdict: 8 ship, 1 harm")
    expect(page.get_by_role("region", name="Impact").locator("td").nth(1)).to_have_text("+48")
    expect(page.get_by_role("region", name="Quiet experiments")).to_contain_text("forgotten")
    submit("Show", until="soon")
    expect(page.get_by_role("alert")).to_contain_text("must be a date")
    submit("Show", until="2027-Q1")
    expect(page.locator(".lead")).to_contain_text("12 variants")
    page.locator(".harms").get_by_role("link").click()
    expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()

    cluster = "--bootstrap", rig.bootstrap, "--prefix", rig.topics.prefix
    run("review", SESSION, "--report", report := tmp_path / "review.html", *cluster)
    worker.stop()
    page.goto(report.as_uri())
    expect(page.locator(".harms")).to_contain_text(MARKUP)
    assert page.locator(".bars rect.ship").last.evaluate("bar => getComputedStyle(bar).fill") != "rgb(0, 0, 0)"
    fits_and_markup_is_text(page)
