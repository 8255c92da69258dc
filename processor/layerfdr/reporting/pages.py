"""The views as HTML. Jinja escapes every value, so users' text stays text."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from layerfdr.reporting import forest, words
from layerfdr.reporting.experiments import summary_of


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("layerfdr.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"words": words, "scale_of": forest.scale_of, "summary_of": summary_of}
    environment.filters |= {"figure": words.figure, "percent": words.percent, "count": _count, "link": words.link}
    return environment


def _count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def asset(name: str) -> str:
    return files("layerfdr.reporting").joinpath("templates", name).read_text("utf-8")


def policy(style: str, script: str) -> str:
    """The Content-Security-Policy that lets only this style and this script run."""
    hashes = (base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (style, script))
    allowed = "; ".join(f"{tag}-src 'sha256-{digest}'" for tag, digest in zip(("style", "script"), hashes, strict=True))
    return f"{allowed}; default-src 'none'; img-src data:; base-uri 'none'"
