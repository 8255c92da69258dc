"""The dashboard and the report, in a real browser. The tests share it and a worker, and each has its own sessions."""

import shutil
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import plans
from tests.support.cli import run
from tests.support.experiments import look
from tests.support.feeds import encode, hypothesis
from tests.support.plans import plan, retract
from tests.support.rig import Rig

pytestmark = pytest.mark.browser

MARKUP = '<img src=x onerror="document.title=1"></script><b>&amp;'
TOKEN = "open-sesame"
DESKTOP, PHONE = {"width": 1200, "height": 800}, {"width": 320, "height": 640}
GOOD, SLOW, DULL = {"revenue": 8, "latency": -3}, {"revenue": 8, "latency": 12}, {"revenue": 1, "latency": 0}


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert program, "these tests need chromium on the PATH"
    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    with browser.new_context(viewport=DESKTOP, http_credentials={"username": "me", "password": TOKEN}) as context:
        page, problems, urls = context.new_page(), [], []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: "Content Security Policy" in message.text and problems.append(message.text))
        page.on("request", lambda request: urls.append(request.url))
        yield page
    assert problems == []
    assert all(url.startswith(("http://127.0.0.1:", "file:")) for url in urls)


@pytest.fixture(scope="module")
def shared(bootstrap, tmp_path_factory):
    with Rig(bootstrap, "dashboard", tmp_path_factory.mktemp("dashboard") / "rig") as rig:
        worker = rig.worker(env={"LAYERFDR_HTTP_TOKEN": TOKEN}).ready()
        yield rig
        assert "Traceback" not in worker.log


class Dashboard:
    """One session of the shared worker."""

    def __init__(self, rig, page, session):
        self.rig, self.page, self.session, self.url = rig, page, session, rig.workers[0].url

    def send(self, *records):
        self.rig.send([(self.session.encode(), encode(record | {"session": self.session})) for record in records])
        self.rig.drained()

    def open(self, **address):
        self.page.goto(f"{self.url}/#{urlencode({'session': self.session, **address})}")
        return self.page.locator("main")


class Report:
    """The same, through `decide --report`."""

    def __init__(self, page, path):
        self.page, self.path, self._records = page, path, []

    def send(self, *records):
        self._records += [encode(record | {"session": "s"}) for record in records]
        run("decide", "-", "--report", self.path, input=b"\n".join(self._records))

    def open(self, experiment=None):
        self.page.goto(self.path.as_uri())
        if experiment is None:
            return self.page.locator("main")
        return self.page.locator("article", has=self.page.get_by_role("heading", name=experiment, exact=True))


@pytest.fixture
def dashboard(shared, page, request):
    return Dashboard(shared, page, request.node.name)


@pytest.fixture
def report(page, tmp_path):
    return Report(page, tmp_path / "report.html")


@pytest.fixture(params=["dashboard", "report"])
def either(request, shared):
    """It names `shared`, so that the tests are marked as needing a broker."""
    return request.getfixturevalue(request.param)


def estimate(value, z):
    return {"estimate": value, "std_error": abs(value / z)}


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def names(main):
    return main.locator(".lines li:visible .name")


def launch(name, team, *looks, **fields):
    return plan(name, groups={"team": team}, **fields), *(plans.look(at, name, b=b) for at, b in looks)


# Verdicts


def test_a_variant_leads_with_its_answer_and_keeps_the_statistics_one_click_down(either):
    metrics, users = (plans.GOAL, plans.GUARDRAIL, plans.SECONDARY), {"a": 5000, "b": 5010, "c": 4990}
    either.send(
        plan(variants="bc", metrics=metrics, split=dict.fromkeys("abc", 1)),
        *(plans.look(progress, b=GOOD, c=DULL, users=users) for progress in (0.5, 0.6)),
    )
    main = either.open(experiment="e")
    b, c = main.locator(".variant").first, main.locator(".variant").last
    expect(main.locator(".answer h3")).to_have_text(["Ship variant b", "Keep running variant c"])
    expect(b.locator(".lead")).to_have_text("The goal revenue improved by 8, and no guardrail is in the way.")
    expect(c.locator(".lead")).to_contain_text("The goal revenue is not yet shown to improve")
    expect(b.locator(".results .badge")).to_have_text(["Improved", "Within its margin", "No data yet"])
    expect(b.locator(".role").nth(1)).to_have_text("Guardrail: at most 3 higher")
    expect(main.locator(".chance")).to_have_text(["Chance of a win by the end: under 5% (an estimate)"])
    expect(main.locator(".split")).to_contain_text("No mismatch found")
    bar, limit = b.locator(".interval").nth(1).bounding_box(), b.locator(".limit").bounding_box()
    assert bar["x"] + bar["width"] < limit["x"]
    expect(b.get_by_text("passed its level")).to_be_hidden()
    b.get_by_text("Adjusted p-values, levels and layers").click()
    expect(b.get_by_text("passed its level")).to_be_visible()


def test_an_alarm_awaits_its_second_look_and_a_replaced_verdict_shows_both(either):
    either.send(*launch("e", "ads", (0.5, GOOD), (0.6, GOOD), (0.7, SLOW)))
    main = either.open(experiment="e")
    expect(main.locator(".answer .badge")).to_have_text(["Ship", "Alarm"])
    either.send(plans.look(0.8, b=SLOW))
    main = either.open(experiment="e")
    expect(main.locator(".answer .badge")).to_have_text(["Roll back"])
    expect(main.locator(".replaced")).to_contain_text(
        "This replaces Ship, decided at 60% of the plan: The goal revenue"
    )
    either.send(retract(reason=MARKUP))
    main = either.open(experiment="e")
    expect(main.locator(".lead")).to_have_text(f"It was withdrawn because “{MARKUP}”.")
    expect(main.locator(".replaced s")).to_have_text(["Roll back", "Ship"])
    assert either.page.locator("img, b").count() == 0


def test_a_skewed_split_awaits_its_second_look(either):
    either.send(plan(split={"a": 1, "b": 1}), plans.look(0.5, b=GOOD, users={"a": 6000, "b": 4000}))
    expect(either.open(experiment="e").locator(".warning")).to_contain_text("If the next look is also wrong")
    either.send(plans.look(0.6, b=GOOD, users={"a": 7500, "b": 2500}))
    main = either.open(experiment="e")
    expect(main.locator(".answer .badge")).to_have_text("Invalid")
    expect(main.locator(".split tbody tr")).to_have_text(["a7,50075.0%50.0%", "b2,50025.0%50.0%"])


def test_lists_put_what_needs_action_first_and_filter_by_verdict_and_team(either):
    either.send(
        *launch("slow", "ads", (1, SLOW)),
        *launch("won", "Payments", (1, GOOD)),
        *launch("open", "ads", (0.5, DULL)),
        *launch("Größe", "Payments", (1, DULL)),
    )
    main, page = either.open(), either.page
    expect(names(main)).to_have_text(["slow", "won", "open", "Größe"])
    expect(main.locator(".lines .badge")).to_have_text(["Roll back", "Ship", "Keep running", "No win"])
    page.get_by_label("Team").select_option("ads")
    expect(names(main)).to_have_text(["slow", "open"])
    page.get_by_label("Verdict").select_option("harm")
    expect(names(main)).to_have_text(["slow"])
    page.get_by_label("Verdict").select_option("")
    page.get_by_label("Team").select_option("")
    for words, found in (("team payments", ["won", "Größe"]), ("Größe", ["Größe"]), ("GRÖSSE", ["Größe"]), ("zzz", [])):
        page.get_by_role("searchbox").fill(words)
        expect(names(main)).to_have_text(found)
    expect(page.locator("#nothing")).to_contain_text("matches")


# Experiments with no plan


def test_discoveries_with_no_known_direction_are_neutral_and_each_metric_has_its_scale(either):
    either.send(look(revenue=estimate(-0.05, 6), latency=estimate(120, 6)), *launch("won", "ads", (1, GOOD)))
    colour = "node => getComputedStyle(node).color"
    green = either.open(experiment="won").locator(".results .badge").first.evaluate(colour)
    main = either.open(experiment="e")
    expect(main.locator(".badge")).to_have_text(["Discovery: down", "Discovery: up"])
    assert green not in {badge.evaluate(colour) for badge in main.locator(".badge").all()}
    zero, (down, up) = (
        main.locator(".zero").first.bounding_box(),
        (x.bounding_box() for x in main.locator("circle").all()),
    )
    assert down["x"] + 50 < zero["x"] < up["x"] - 50


def test_looks_after_a_discovery_are_shown(either):
    either.send(
        look(0.2, "fades", a=estimate(0.03, 6)),
        look(1, "fades", a=estimate(-0.004, 1)),
        look(0.3, "turns", a=estimate(0.06, 6)),
        look(1, "turns", a=estimate(-0.02, 5)),
    )
    main = either.open(experiment="fades")
    expect(main.locator(".facts")).to_contain_text("Ended")
    expect(main.locator(".plot strong")).to_have_text("−0.004")
    expect(main).to_contain_text("Discovered at 20% of the plan, when the estimate was +0.03.")
    expect(main.locator(".badge")).to_have_text("Discovery: up")
    main = either.open(experiment="turns")
    expect(main.locator(".results .badge")).to_have_text("Contradicted")
    expect(main).to_contain_text("Later data contradict this")
    expect(main.locator(".warning")).to_contain_text("layerfdr retract")
    expect(main).not_to_contain_text("would have claimed")
    expect(either.open().locator(".lines").last).not_to_contain_text("Stopped")


def test_every_experiment_can_be_reached_and_back_keeps_the_place(dashboard, page):
    dashboard.send(*(look(name=f"old-{n}", a=0.5) for n in range(230)))
    main = dashboard.open()
    page.get_by_role("link", name="Show all 230").click()
    for first in (229, 179, 129, 79):
        expect(names(main).first).to_have_text(f"old-{first}")
        page.get_by_role("link", name="Next").click()
    expect(names(main)).to_have_text([f"old-{n}" for n in range(29, -1, -1)])
    link = page.get_by_role("link", name="old-0")
    for go_back in (page.go_back, page.get_by_role("link", name="All experiments").click):
        link.click()
        expect(page.locator("h2.experiment")).to_have_text("old-0")
        go_back()
        expect(link).to_be_in_viewport()
        expect(link).to_be_focused()


def test_a_report_lists_every_discovery(report):
    report.send(*(look(name=n, a=1e-12) for n in range(66)))
    expect(report.open().locator("section", has_text="Discoveries (66)").locator("li")).to_have_count(66)


# On a phone, and with a keyboard


def test_on_a_phone_a_link_opens_on_the_experiment_and_names_wrap(either, page):
    ids = [f"free_shipping_over_{n}/revenue_per_returning_visitor" for n in (25, 50)]
    either.send(look(**dict.fromkeys(ids, estimate(1, 1))), *launch("x" * 200, "y" * 200, (0.5, SLOW)))
    page.set_viewport_size(PHONE)
    main = either.open(experiment="e")
    expect(main.locator(".name")).to_have_text(ids)
    for name in main.locator(".name").all():
        assert name.evaluate("node => node.scrollWidth <= node.clientWidth && node.clientHeight > 30")
    if isinstance(either, Dashboard):
        expect(main.locator(".name").first).to_be_in_viewport()
    expect(either.open(experiment="x" * 200).locator(".answer")).to_contain_text("Alarm")
    assert fits(page)
    expect(names(either.open()).first).to_be_visible()
    assert fits(page)


def test_an_owner_follows_an_experiment_by_keyboard(dashboard, page):
    dashboard.send(*launch("other", "ads", (0.1, DULL)), *launch(MARKUP, "payments"))
    page.set_viewport_size(PHONE)
    main = dashboard.open()
    page.get_by_role("searchbox").focus()
    page.keyboard.type("Payments latency")
    expect(names(main)).to_have_text([MARKUP])
    for _ in range(3):
        page.keyboard.press("Tab")
    dashboard.send(plans.look(0.5, MARKUP, b=DULL), *launch("newer", "payments"))
    expect(names(main)).to_have_text(["newer", MARKUP])
    page.keyboard.press("Enter")  # the focus has outlived an update
    expect(page.locator("h2.experiment")).to_have_text(MARKUP)
    expect(main).to_be_focused()
    main.locator("summary").first.press("Enter")
    dashboard.send(plans.look(1, MARKUP, b=GOOD))
    expect(page.locator(".answer .badge")).to_have_text("Ship")
    expect(page.get_by_text("passed its level")).to_be_visible()  # an update leaves open what was open
    page.reload()
    page.get_by_role("link", name="All experiments").press("Enter")
    expect(page.get_by_role("searchbox")).to_have_value("Payments latency")
    assert page.locator("img, b").count() == 0


# Sessions, sign-in and the connection


def test_sessions_are_searched_in_any_case_and_each_has_its_page(shared, page):
    sessions = ("..", "Checkout EU", *(f"many-{n:02}" for n in range(55)))
    shared.send([(name.encode(), encode(hypothesis(session=name, id=f"of {name}", p_value=1e-9))) for name in sessions])
    shared.drained()
    page.set_viewport_size(PHONE)
    page.goto(f"{shared.workers[0].url}/#page=sessions&q=many")
    page.get_by_role("link", name="Next").click()
    expect(page.locator("#sessions a")).to_have_count(5)
    assert fits(page)
    for words, name in (("checkout", "Checkout EU"), ("..", "..")):
        page.get_by_role("link", name="Sessions").click()
        expect(page.get_by_role("searchbox", name="Search sessions")).to_have_value("")
        page.get_by_role("searchbox").fill(words)
        expect(page.locator("#sessions a")).to_have_text([name])
        page.locator("#sessions a").click()
        expect(names(page)).to_have_text([f"of {name}"])
    page.goto(f"{shared.workers[0].url}/#session=Chekout+EU")
    expect(page.locator("main")).to_contain_text("there is no session")


def test_a_wrong_token_gets_a_page_that_says_so(shared, browser):
    worker = shared.workers[0]
    with browser.new_context(http_credentials={"username": "me", "password": "wrong"}) as context:
        page = context.new_page()
        assert page.goto(worker.url).status == 401
        expect(page.locator("h1")).to_have_text("That token is wrong")
    assert "<h1>This dashboard needs a token" in worker.get("/", Accept="text/html")[1]


def test_it_follows_a_new_session_live_and_says_in_view_when_the_worker_stops(rig, page):
    worker = rig.worker().ready()
    page.set_viewport_size(PHONE)
    page.goto(worker.url)
    expect(page.get_by_text("No sessions yet")).to_be_visible()
    dashboard = Dashboard(rig, page, MARKUP)
    dashboard.send(hypothesis(id=MARKUP, p_value=1e-9, groups={MARKUP: MARKUP}))
    expect(page.locator("#session")).to_have_text(MARKUP)
    page.get_by_role("link", name="Budget").click()
    card = page.locator(".layer").last
    card.locator("summary").click()
    expect(card.locator("li")).to_have_text(f"{MARKUP} at decision 1")

    dashboard.send(*(hypothesis(id=n, groups={MARKUP: "dull"}) for n in range(2000)), hypothesis(id="bad", groups={}))
    expect(page.locator("#latest tbody tr").first).to_contain_text("“dull” (level")
    expect(page.locator("#warning")).to_contain_text("hardly anything new can be discovered")
    expect(page.locator("#dead-letters")).to_contain_text("1 × missing_group")
    assert len(card.locator("polyline").last.get_attribute("points").split()) > 100
    assert (page.locator("img, b").count(), fits(page)) == (0, True)
    page.wait_for_event("request", lambda request: "background=true" in request.url)

    page.locator("#latest tbody tr").last.scroll_into_view_if_needed()
    worker.stop()
    expect(page.locator("#connection")).to_contain_text("Out of date: the worker does not answer")
    expect(page.locator("#connection")).to_be_in_viewport()
    assert page.evaluate("scrollY") > 1000
