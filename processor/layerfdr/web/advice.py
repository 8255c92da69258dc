"""The routes of `plan` and `review`: each as JSON, and as a page. They change nothing."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import zip_longest
from typing import Any, TypeVar

from aiohttp import web

from layerfdr.advice import pages
from layerfdr.advice.question import GUARDRAIL_FIELDS, REPEATED, SINGLE, BadQuestion, read_question
from layerfdr.advice.review import Review, review_of
from layerfdr.advice.size import Size, size_of
from layerfdr.advice.span import read_span
from layerfdr.engine import Engine
from layerfdr.engine.plans.starting import METRIC_LAYER
from layerfdr.errors import LayerFDRError, shown, suggestion
from layerfdr.reporting.sessions import UnknownSession, known_session
from layerfdr.streaming.formats.changelog import SessionRecord
from layerfdr.streaming.index.decisions import decisions_of
from layerfdr.streaming.index.follower import SessionFollower
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.web.replies import html_reply, json_reply

#: Each is answered by the method of `Adviser` with that name, and takes the session's name in its query.
ROUTES = {"/plan": "plan_page", "/review": "review_page", "/api/plan": "plan", "/api/review": "review"}
REVIEW_FIELDS = ("session", "since", "until", "by")
#: A form cannot join two values, so it sends `group.team=payments`, and each field of a guardrail by itself.
_GROUP, _GUARDRAIL = "group.", "guardrail."

#: The values of each name in a query.
Query = Mapping[str, list[str]]
Answer = TypeVar("Answer")


class Adviser:
    """A review reads a session's whole past, so a thread and an index of its own keep the dashboard quick."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        self._thread = ThreadPoolExecutor(1, "advice")

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def plan(self, request: web.Request) -> web.Response:
        return await self._in_thread(request, lambda query: _as_json(*_attempt(self._size, query)))

    async def review(self, request: web.Request) -> web.Response:
        return await self._in_thread(request, lambda query: _as_json(*_attempt(self._review, query)))

    async def plan_page(self, request: web.Request) -> web.Response:
        return await self._in_thread(request, self._plan_page)

    async def review_page(self, request: web.Request) -> web.Response:
        return await self._in_thread(request, self._review_page)

    async def _in_thread(self, request: web.Request, answer: Callable[[Query], web.Response]) -> web.Response:
        query = {name: request.query.getall(name) for name in request.query}
        return await asyncio.get_running_loop().run_in_executor(self._thread, answer, query)

    def _plan_page(self, query: Query) -> web.Response:
        size, error, status = _attempt(self._size, query) if query.keys() - {"session"} else (None, None, 200)
        layers = _attempt(self._layers, query)[0] or []
        page = pages.plan_page(_session(query), layers, _last(query), _guardrail_rows(query), size, error)
        return html_reply(page, status)

    def _review_page(self, query: Query) -> web.Response:
        review, error, status = _attempt(self._review, query)
        return html_reply(pages.review_page(_session(query), _last(query), review, error), status)

    @cached_property
    def _follower(self) -> SessionFollower:
        return SessionFollower(self._cluster, self._topics)

    def _stored(self, name: str) -> SessionRecord | None:
        follower, partition = self._follower, self._follower.home(name)
        follower.refresh([partition])
        if (stored := follower.index.session(name)) and len(follower.index.running(name)) > stored.running:
            follower.forget(partition)  # it was idle for so long that tombstones went unseen
            follower.refresh([partition])
        return follower.index.session(name)

    def _layers(self, query: Query) -> list[str]:
        """Those in which a plan must name a group. Most new sessions are split by team."""
        session = (stored := self._stored(name := _session(query))) and stored.session(name)
        return [layer for layer in session.settings.layers if layer != METRIC_LAYER] if session else ["team"]

    def _size(self, query: Query) -> Size:
        parts = (_GUARDRAIL + key for key in ("name", *GUARDRAIL_FIELDS))
        _check_names([name for name in query if not name.startswith(_GROUP)], [*SINGLE, *REPEATED, *parts])
        form = _last(query)
        groups = [
            f"{name.removeprefix(_GROUP)}={text}" for name, text in form.items() if name.startswith(_GROUP) and text
        ]
        values: dict[str, Any] = {
            **form,
            "group": [*query.get("group", ()), *groups],
            "guardrail": [*query.get("guardrail", ()), *_guardrail_rows(query)],
            "secondary": query.get("secondary"),
        }
        question, engine = read_question(values), Engine()
        if stored := self._stored(question.session):
            engine.put(question.session, stored.status, self._follower.load(question.session))
        return size_of(question, engine)

    def _review(self, query: Query) -> Review:
        _check_names(list(query), list(REVIEW_FIELDS))
        form, name = _last(query), _session(query)
        span = read_span(form.get("since"), form.get("until"))
        stored = self._stored(name) or known_session(self._follower.index, name)
        if (session := self._follower.load(name)) is None:
            raise BadQuestion(f"session {shown(name)} has had no valid open record, so there is nothing to review")
        decisions = decisions_of(self._cluster, self._topics.decisions, self._follower.home(name), name, stored)
        return review_of(session, stored.status, decisions, span, form.get("by", "").strip())


def _last(query: Query) -> dict[str, str]:
    return {name: values[-1] for name, values in query.items()}


def _session(query: Query) -> str:
    return _last(query).get("session") or "default"


def _guardrail_rows(query: Query) -> list[dict[str, str]]:
    keys = ("name", *GUARDRAIL_FIELDS)
    rows = zip_longest(*(query.get(_GUARDRAIL + key, ()) for key in keys), fillvalue="")
    return [dict(zip(keys, row, strict=True)) for row in rows if any(map(str.strip, row))]


def _check_names(given: list[str], known: list[str]) -> None:
    """A misspelt name would give a wrong answer that looks right."""
    for name in given:
        if name not in known:
            raise BadQuestion(f"there is no parameter {shown(name)}{suggestion(name, known)}")


def _attempt(question: Callable[[Query], Answer], query: Query) -> tuple[Answer | None, str | None, int]:
    """The answer, or why there is none; and the HTTP status."""
    try:
        return question(query), None, 200
    except LayerFDRError as error:
        return (
            None,
            str(error),
            400 if isinstance(error, BadQuestion) else 404 if isinstance(error, UnknownSession) else 503,
        )


def _as_json(answer: object, error: str | None, status: int) -> web.Response:
    return json_reply({"error": error} if error else answer, status)
