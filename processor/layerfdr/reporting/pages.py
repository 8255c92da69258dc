"""The views as HTML. Jinja escapes every value, so users' text stays text."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from layerfdr.reporting import cards, triage, verdict_words, words
from layerfdr.reporting.experiments import summary_of

_OURS = "layerfdr.reporting"


@cache
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader(_OURS)]),
        autoescape=True,
        auto_reload=False,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"words": words, "cards": cards, "triage": triage, "summary_of": summary_of}
    environment.globals |= {"ANSWERS": verdict_words.ANSWERS, "NEXT_STEPS": verdict_words.NEXT_STEPS}
    environment.filters |= {"figure": words.figure, "percent": words.percent, "count": _count, "link": words.link}
    environment.filters["whole"] = "{:,.0f}".format
    return environment


def _count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def render(template: str, package: str = _OURS, **values: Any) -> str:
    """`package` has a folder `templates`, whose files may extend and import this package's."""
    return _environment(package).get_template(template).render(values)


def document(template: str, package: str = _OURS, style: str = "", script: str = "", **values: Any) -> str:
    """A page that extends shell.html, with its style and script inside. With a `tab` it is one of the dashboard's."""
    style, shell = asset("views.css") + style, {"session": None, "tab": None, "source": ""}
    allowed = _policy(style, script) + "; connect-src 'self'; form-action 'self'" * bool(values.get("tab"))
    return render(template, package, **shell | values, style=style, script=script, policy=allowed)


@cache
def asset(name: str, package: str = _OURS) -> str:
    return files(package).joinpath("templates", name).read_text("utf-8")


def _policy(style: str, script: str) -> str:
    """The Content-Security-Policy that lets only this style and this script run."""
    hashes = (base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (style, script))
    allowed = "; ".join(f"{tag}-src 'sha256-{digest}'" for tag, digest in zip(("style", "script"), hashes, strict=True))
    return f"{allowed}; default-src 'none'; img-src data:; base-uri 'none'"
