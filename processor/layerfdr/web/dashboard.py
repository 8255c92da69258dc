"""The dashboard's page, and the owner's views that it fetches."""

from importlib.resources import files
from itertools import islice
from urllib.parse import urlencode

from layerfdr.reporting import pages
from layerfdr.reporting.experiments import from_decisions, search_text, search_words
from layerfdr.streaming.kafka.cluster import Unavailable
from layerfdr.web.api import SessionsApi, UnknownExperiment

LISTED, MOST_LISTED = 8, 200


def page() -> tuple[str, str]:
    """With its style and script inside, and the policy that lets only those two run."""
    html, css, script = (
        files("layerfdr.web").joinpath(f"dashboard.{suffix}").read_text("utf-8") for suffix in ("html", "css", "js")
    )
    style = pages.asset("views.css") + css
    html = html.replace("<style></style>", f"<style>{style}</style>")
    html = html.replace("<script></script>", f"<script>{script}</script>")
    return html, f"{pages.policy(style, script)}; connect-src 'self'; frame-ancestors 'none'"


def overview(api: SessionsApi, session: str, query: str, limit: int) -> str:
    running, ended = (api.experiments(session, None, limit, query, status) for status in ("running", "ended"))
    words, recent = search_words(query), (from_decisions([each]) for each in api.history(session)[0].discoveries)
    discoveries = list(islice((view for view in recent if all(word in search_text(view) for word in words)), limit + 1))
    more = limit < MOST_LISTED and (running["next"] or ended["next"] or len(discoveries) > limit)
    return pages.render(
        "overview.html",
        running=running,
        ended=ended,
        discoveries=discoveries[:limit],
        has_experiments=bool(query or running["total"] or ended["total"]),
        searching=bool(words),
        href=lambda experiment: _address(session, query, experiment=experiment),
        more=more and _address(session, query, limit=str(5 * limit)),
    )


def experiment(api: SessionsApi, session: str, name: str, query: str) -> str:
    view, missing = None, ""
    try:
        view = api.experiment(session, name)
    except (UnknownExperiment, Unavailable) as error:
        missing = f"Nothing to show: {error}."
    return pages.render("experiment.html", view=view, missing=missing, back=_address(session, query))


def _address(session: str, query: str, **more: str) -> str:
    return "#" + urlencode({"session": session, **more, **({"q": query} if query else {})})
