"""The form of `plan` and the page of `review`, each as a whole document with no script."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from layerfdr.advice import review_words, size_words, words
from layerfdr.advice.review import Review
from layerfdr.advice.size import Size
from layerfdr.reporting import pages

#: The most rows that a table of a page has. The JSON has them all.
_ROWS = 500


def _document(template: str, **values: Any) -> str:
    style = files("layerfdr.advice").joinpath("templates", "advice.css").read_text("utf-8")
    return pages.document(template, package="layerfdr.advice", style=style, most=_ROWS, text=words, **values)


def plan_page(
    name: str,
    layers: Sequence[str],
    form: Mapping[str, str],
    guardrails: Sequence[Mapping[str, str]],
    size: Size | None,
    error: str | None,
) -> str:
    """`form` has what was typed, and `layers` are those in which the form asks for a group."""
    typed = {"layers": layers, "form": form, "guardrails": guardrails}
    return _document("plan.html", session=name, tab="plan", size=size, error=error, said=size_words, **typed)


def review_page(name: str, form: Mapping[str, str], review: Review | None, error: str | None) -> str:
    return _document(
        "review.html", session=name, tab="review", form=form, review=review, error=error, said=review_words
    )


def review_report(review: Review, source: str) -> str:
    """One file that needs no server, so it has no form and no links."""
    return _document("review.html", source=source, form=None, review=review, error=None, said=review_words)
