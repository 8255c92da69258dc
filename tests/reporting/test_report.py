"""What a report says, read as text."""

import re
from html.parser import HTMLParser

import pytest

from layerfdr.engine import Engine
from layerfdr.engine.records import parse
from layerfdr.reporting.report import Report
from tests.support import ROOT, plans
from tests.support.cli import run
from tests.support.experiments import look
from tests.support.feeds import Feed, encode

LOOKS = (
    "--experiment-column experiment --id-column variant,metric --layers team,metric --elapsed-column day --planned 14"
)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self._texts = [], [], []
        self.feed(path.read_text())
        self.text = re.sub(r"\s+", " ", "".join(self._texts))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        if self.lasttag not in ("style", "script"):
            self._texts.append(data)


@pytest.fixture
def report(tmp_path):
    def make(*records, flags=(), status=0):
        run(
            "decide",
            "-",
            "--report",
            tmp_path / "r.html",
            *flags,
            input=b"\n".join(map(encode, records)),
            status=status,
        )
        return Page(tmp_path / "r.html")

    return make


def test_it_sets_the_decisions_beside_p_below_0_05_and_needs_no_other_file(tmp_path):
    run("decide", ROOT / "examples/looks.csv", *LOOKS.split(), "--report", tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    for words in (
        "27 results 6 that p < 0.05 alone would have claimed 5 discoveries, 5 of them among those",
        "Running (1) gift-cards",
        "Ended (6)",
        "adjusted p-value of 0.0108 is 7.8 times its level of 0.00138.",
        "p < 0.05 alone would have claimed it: its last p was 0.00866.",
        "adjusted p-value of 0.00115 passed its level of 0.00393 at 36% of the plan.",
    ):
        assert words in page.text
    assert (page.tags.count("article"), page.tags.count("circle")) == (7, 27)
    assert all(address.startswith(("#", "data:")) for address in page.addresses)


def test_the_layer_that_binds_is_named_in_plain_words(report):
    opening = {"type": "open", "method": "portfolio", "layers": ["team"], "layer_alphas": {"team": 0.005}}
    page = report(opening, look(groups={"team": "ads"}, a=0.001), look(0, "f", groups={"team": "mail"}, a={}))
    assert "When the experiment started, team “ads” had no discovery yet, so the team layer set the level." in page.text
    assert "As a result alone it would have passed" in page.text
    assert "No look has counted yet. It needs p below 9.52e−5 at the end, or 2.65e−6 sooner." in page.text


def test_a_last_p_that_points_the_other_way_is_no_support(report):
    text = report(look(0.3, a={"z": 6}), look(1, a={"z": -5})).text
    assert ("1 discovery, 0 of them among those" in text, "its last p was" in text) == (True, False)


def test_users_text_stays_text(report):
    markup = '"><img src=x></script><b>{{ 7 * 7 }}'
    meta = {"experiment": markup, "variation": markup, "metric": markup, "link": "javascript:alert(1)"}
    first = look(0.5, markup, groups={markup: markup}, results=[{"id": markup, "p_value": 0, "meta": meta}])
    page = report(*(each | {"session": markup} for each in (first, look(0.6, markup, **{markup + "2": 0.5}))))
    assert not {"img", "b"} & set(page.tags)
    assert (page.tags.count("script"), page.text.count(markup) > 5) == (1, True)
    assert not any("javascript" in address for address in page.addresses)


def test_lone_results_warnings_and_refusals(report):
    page = report(*({"id": n, "p_value": n / 150} for n in range(20)), {"id": "bad"}, status=1)
    assert "20 results 8 that p < 0.05 alone would have claimed 2 discoveries" in page.text
    assert ("voids the guarantee" in page.text, "1 row could not be used" in page.text) == (True, True)


def test_with_state_an_experiment_keeps_the_discoveries_of_earlier_runs(report, tmp_path):
    flags = ("--state", tmp_path / "state.json")
    assert "1 discovery so far in 2 results" in report(look(0.5, a=1e-9, b=0.5), flags=flags).text
    assert "Ended 1 discovery in 2 results" in report(look(1, b=0.5), flags=flags).text


def test_a_large_one_can_still_be_mailed(report, tmp_path):
    results = [{"id": n, "estimate": 1e308, "p_value": 0.5} for n in range(10)]
    page = report(*(look(name=n, results=results) for n in range(1000)), look(name="win", a=0))
    assert "10,001 results" in page.text
    assert "701 experiments are not shown" in page.text
    assert "passed its level" in page.text
    assert (tmp_path / "r.html").stat().st_size < 5_000_000


def test_it_leads_with_verdicts_and_with_what_needs_action(report):
    def launch(name, revenue, latency):
        return plans.plan(name), plans.look(1, name, b={"revenue": revenue, "latency": latency})

    text = report(*launch("slow", 9, 12), *launch("unsure", 9, 3), *launch("won", 9, -3), *launch("flat", 0, 0)).text
    assert "1 Roll back 1 Review 1 Ship 1 No win" in text
    assert re.search(r"Needs attention \(2\) slow .* unsure .* Cleared to ship \(1\) won .* Ended \(1\) flat", text)


def test_with_state_a_variant_keeps_the_verdict_of_an_earlier_run(report, tmp_path):
    flags, good, dull = ("--state", tmp_path / "state.json"), {"revenue": 8, "latency": -3}, {"revenue": 0}
    report(plans.plan(variants="bc"), *(plans.look(at, b=good, c=dull) for at in (0.5, 0.6)), flags=flags)
    for progress, other in ((0.7, "Keep running"), (1, "No win")):
        text = report(plans.look(progress, b=good, c=dull), flags=flags).text
        assert ("Ship variant b" in text, f"{other} variant c" in text) == (True, True)


@pytest.mark.parametrize("seed", range(2))
def test_any_mix_of_records_has_a_report(tmp_path, seed):
    feed, engine = Feed(seed), Engine()
    made = Report(engine)
    for key, value in feed.opens() + feed.take(1500):
        made.add(record := parse(value, key), engine.apply(record))
    made.save(tmp_path / "r.html", "a feed")
    text = (tmp_path / "r.html").read_text()
    assert all(words in text for words in ("Keep running", "Retracted", "Discovery"))
    assert not re.search(r"\b(None|nan|inf)\b", text)
