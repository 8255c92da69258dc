"""The dashboard: one page, whose script fetches what its address names from `/view`, and keeps that up to date."""

import re
from collections.abc import Mapping
from hashlib import blake2b
from typing import Any
from urllib.parse import urlencode

from layerfdr.reporting import pages, triage
from layerfdr.reporting.sessions import UnknownSession
from layerfdr.reporting.summary import describe_next
from layerfdr.web import budget
from layerfdr.web.api import SessionsApi, UnknownExperiment
from layerfdr.web.catalogue import Filter
from layerfdr.web.history import KEPT_DISCOVERIES, SessionHistory

#: What an address may hold. `list` is one part of the overview, shown in full `from` a line on.
PARAMETERS = ("session", "experiment", "page", "q", "verdict", "team", "list", "from", "after")
#: Lines in each part of the overview, and on a page of one list.
_FEW, _PAGE = 8, 50
_TEAMS, _RESULTS = 300, 500
_WEB = "layerfdr.web"
#: The latest views, by a hash of all that went into them. Rendering is most of a view's cost, and most polls find
#: that nothing has changed.
_rendered: dict[bytes, str] = {}
_KEPT_VIEWS = 32


def page() -> str:
    style, script = (pages.asset(f"dashboard.{kind}", _WEB) for kind in ("css", "js"))
    return pages.document("dashboard.html", _WEB, style, script, tab="experiments")


def sign_in(tried: bool) -> str:
    return pages.document("sign_in.html", _WEB, tried=tried)


def denied(reason: str) -> str:
    return pages.document("denied.html", _WEB, reason=reason)


def view(api: SessionsApi, query: Mapping[str, str]) -> str:
    address = {name: query[name] for name in PARAMETERS if query.get(name)}
    if address.get("page") == "sessions" or not (session := address.get("session") or api.latest()):
        found = api.sessions(address.get("after", ""), _PAGE, address.get("q", ""))
        return _render(api, "sessions.html", address, found["complete"], None, found=found)
    address = {"session": session} | address
    try:
        if "experiment" in address:
            one = api.experiment(session, address["experiment"])
            return _render(api, "one_experiment.html", address, one["complete"], session, view=one, most=_RESULTS)
        history, complete = api.history(session)
    except (UnknownSession, UnknownExperiment) as error:
        known = session if isinstance(error, UnknownExperiment) else None
        return _render(api, "missing.html", address, True, known, error=str(error))
    if address.get("page") == "budget":
        template, values = (
            "budget.html",
            {"history": history.to_dict(), "budget": budget, "describe_next": describe_next},
        )
    else:
        template, values = "overview.html", _overview(history, address)
    return _render(api, template, address, complete, session, summary=api.summary(session), **values)


def _overview(history: SessionHistory, address: Mapping[str, str]) -> dict[str, Any]:
    """The first few lines of each list, or a page of the one that is chosen."""
    catalogue, chosen = history.catalogue, address.get("list", "")
    only = Filter(*(address.get(name, "") for name in ("q", "verdict", "team")))
    size, skip = _FEW, 0
    if chosen:
        size, skip = _PAGE, int(start[0]) if (start := re.fullmatch("[0-9]{1,9}", address.get("from", ""))) else 0
    totals = catalogue.count_by_action(only)
    lists = {
        action: [summary for _, summary in catalogue.lines(only._replace(action=action), size, skip=skip)]
        for action in triage.HEADINGS
        if action in totals and chosen in ("", action)
    }
    found = history.recent_discoveries(only) if chosen in ("", "discoveries") else []
    return {
        "lists": lists,
        "totals": totals | {"discoveries": len(found)},
        "discoveries": [catalogue.with_looks(each) for each in found[skip : skip + size]],
        "cut": KEPT_DISCOVERIES if len(history.discoveries) == KEPT_DISCOVERIES else 0,
        "outcomes": catalogue.count_by_verdict(only._replace(verdict="")),
        "teams": catalogue.teams(_TEAMS),
        "filtered": any(only),
        "size": size,
        "skip": skip,
    }


def _render(
    api: SessionsApi, template: str, address: Mapping[str, str], complete: bool, session: str | None, **values: Any
) -> str:
    def href(**changes: object) -> str:
        """This address, with some parts changed. None leaves one out."""
        return "#" + urlencode({name: each for name, each in {**address, **changes}.items() if each}, errors="replace")

    state = "live" if complete else "behind" if api.has_backlog() else "reading"
    values |= {"address": address, "state": state, "session": session}
    key = blake2b(ascii((template, values)).encode()).digest()
    html = _rendered.pop(key, None) or pages.render(template, _WEB, href=href, **values)
    _rendered[key] = html
    if len(_rendered) > _KEPT_VIEWS:
        del _rendered[next(iter(_rendered))]
    return html
