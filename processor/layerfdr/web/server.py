"""The routes. Nothing else is served."""

import asyncio
import logging
import os
import re
from collections.abc import AsyncIterator, Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import Counter, generate_latest

from layerfdr.errors import LayerFDRError, shown
from layerfdr.reporting import triage
from layerfdr.reporting.sessions import UnknownSession
from layerfdr.streaming.worker.app import Worker
from layerfdr.web import advice, dashboard, openapi
from layerfdr.web.access import DEFAULT_PORT, INTAKE, HttpOptions
from layerfdr.web.api import SessionsApi, UnknownExperiment
from layerfdr.web.catalogue import Filter
from layerfdr.web.intake.handler import Intake
from layerfdr.web.pace import Backlog
from layerfdr.web.replies import html_reply, json_reply

log = logging.getLogger(__name__)

#: All but the intake answer GET. A session's or an experiment's name may hold anything, slashes too.
ROUTES = {
    "/": "dashboard",
    "/view": "view",
    INTAKE: "records",
    "/api/sessions": "sessions",
    "/api/sessions/{name:(?s:.+?)}/experiments/{experiment:(?s:.+)}": "experiment",
    "/api/sessions/{name:(?s:.+)}/experiments": "experiments",
    "/api/sessions/{name:(?s:.+)}": "session",
    "/openapi.json": "openapi",
    "/metrics": "metrics",
    "/healthz": "healthz",
    "/readyz": "readyz",
    **advice.ROUTES,
}
_PAGE, _LARGEST_PAGE = 100, 1000
_ASK_FOR_LOGIN = 'Basic realm="layerfdr", charset="UTF-8"'


class _BadQuery(LayerFDRError):
    pass


def _limit(request: web.Request) -> int:
    if not (limit := re.fullmatch(r"0*([1-9][0-9]{0,8})[0-9]*", request.query.get("limit", str(_PAGE)))):
        raise _BadQuery("limit must be a whole number above 0")
    return min(int(limit[1]), _LARGEST_PAGE)


def _choice(request: web.Request, name: str, choices: Collection[str]) -> str:
    """Empty if the query does not have it."""
    if (value := request.query.get(name, "")) and value not in choices:
        *others, last = choices
        raise _BadQuery(f"{name} must be {', '.join(others)} or {last}")
    return value


def _total(counter: Counter) -> float:
    return sum(each.value for metric in counter.collect() for each in metric.samples if each.name.endswith("_total"))


class _Handlers:
    def __init__(self, worker: Worker, options: HttpOptions) -> None:
        self._worker, deployment = worker, worker.deployment
        backlog = Backlog(lambda: sum(worker.lags().values()), lambda: _total(worker.metrics.records))
        self._api = SessionsApi(deployment.cluster, deployment.topics, backlog)
        self._intake = (
            Intake(deployment.cluster, deployment.topics, deployment.partitions) if options.write_token else None
        )
        self._page = dashboard.page()
        # One thread: however many people watch, the decisions share the CPU with one reader.
        self._reader = ThreadPoolExecutor(1, "api")

    def close(self) -> None:
        self._reader.shutdown(wait=False, cancel_futures=True)
        if self._intake:
            self._intake.close()

    async def dashboard(self, request: web.Request) -> web.Response:
        return html_reply(self._page)

    async def view(self, request: web.Request) -> web.Response:
        return await self._answer(request, lambda: dashboard.view(self._api, request.query), polled=True)

    async def records(self, request: web.Request) -> web.Response:
        assert self._intake, "the guard turns requests away while intake is off"
        return await self._intake.post(request)

    async def sessions(self, request: web.Request) -> web.Response:
        query = request.query
        return await self._answer(
            request, lambda: self._api.sessions(query.get("after", ""), _limit(request), query.get("q", ""))
        )

    async def session(self, request: web.Request) -> web.Response:
        return await self._answer(request, lambda: self._api.session(request.match_info["name"]))

    async def experiments(self, request: web.Request) -> web.Response:
        def question() -> dict[str, Any]:
            query = request.query
            after = re.fullmatch(openapi.CURSOR, query.get("after", ""))
            if query.get("after") and not after:
                raise _BadQuery("after must be the `next` of the page before")
            only = Filter(
                q=query.get("q", ""),
                team=query.get("team", ""),
                verdict=_choice(request, "verdict", triage.OUTCOMES),
                status=_choice(request, "status", ("running", "ended")),
                action=_choice(request, "action", triage.HEADINGS),
            )
            cursor = (after[1], int(after[2])) if after else None
            return self._api.experiments(request.match_info["name"], cursor, _limit(request), only)

        return await self._unless_a_session(request, question)

    async def experiment(self, request: web.Request) -> web.Response:
        names = request.match_info
        return await self._unless_a_session(request, lambda: self._api.experiment(names["name"], names["experiment"]))

    async def _unless_a_session(self, request: web.Request, question: Callable[[], Any]) -> web.Response:
        """A session called "a/experiments" keeps the address that it has always had."""
        whole = request.path.removeprefix("/api/sessions/")
        return await self._answer(
            request, lambda: self._api.session(whole) if self._api.has_session(whole) else question()
        )

    async def _answer(self, request: web.Request, question: Callable[[], Any], polled: bool = False) -> web.Response:
        """What is `polled` will soon be asked for again, so it may be a moment old."""
        try:
            background = _choice(request, "background", ("true", "false")) == "true"
            ask = partial(self._api.answer, question, background, newest=not (background or polled))
            answer = await asyncio.get_running_loop().run_in_executor(self._reader, ask)
        except LayerFDRError as error:
            unknown = isinstance(error, UnknownSession | UnknownExperiment)
            return json_reply({"error": str(error)}, 400 if isinstance(error, _BadQuery) else 404 if unknown else 503)
        return html_reply(answer) if isinstance(answer, str) else json_reply(answer)

    async def openapi(self, request: web.Request) -> web.Response:
        return json_reply(openapi.document())

    async def metrics(self, request: web.Request) -> web.Response:
        self._worker.update_gauges()
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(self._worker.metrics.registry), headers=headers)

    async def healthz(self, request: web.Request) -> web.Response:
        return _probe(self._worker.watchdog.why_stuck())

    async def readyz(self, request: web.Request) -> web.Response:
        return _probe(self._worker.watchdog.why_not_ready())


def _probe(trouble: str | None) -> web.Response:
    return web.Response(text=f"{trouble or 'ok'}\n", status=503 if trouble else 200)


async def _answered(handler: Handler, request: web.Request) -> web.StreamResponse:
    """aiohttp's own log is silenced, so a fault of ours would leave no trace."""
    try:
        return await handler(request)
    except web.HTTPException:
        raise
    except Exception:
        log.exception("a request to %s failed", shown(request.path))
        return json_reply({"error": "the worker could not answer; its log says why"}, 500)


def _turn_away(request: web.Request, status: int, reason: str) -> web.Response:
    """A browser gets a page, which it shows if its user closes the dialog that asks for a password."""
    if "text/html" not in request.headers.get("Accept", "") or request.path == INTAKE:
        response = json_reply({"error": reason}, status)
    elif status == 401:
        response = html_reply(dashboard.sign_in(tried="Authorization" in request.headers), status)
    else:
        response = html_reply(dashboard.denied(reason), status)
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer" if request.path == INTAKE else _ASK_FOR_LOGIN
    return response


@asynccontextmanager
async def serve(worker: Worker, options: HttpOptions) -> AsyncIterator[str]:
    """Gives the address at which it listens."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if denial := options.denial(request.path, request.headers):
            response: web.StreamResponse = _turn_away(request, *denial)
        else:
            response = await _answered(handler, request)
        response.headers.update({"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"})
        return response

    handlers, app = _Handlers(worker, options), web.Application(middlewares=[guard])
    adviser = advice.Adviser(worker.deployment.cluster, worker.deployment.topics)
    for path, name in ROUTES.items():
        handler = getattr(adviser if path in advice.ROUTES else handlers, name)
        (app.router.add_post if path == INTAKE else app.router.add_get)(path, handler)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2, handler_cancellation=True, auto_decompress=False)
    await runner.setup()
    try:
        yield await _listen(runner, options)
    finally:
        await runner.cleanup()
        handlers.close()
        adviser.close()


async def _listen(runner: web.AppRunner, options: HttpOptions) -> str:
    ports = (DEFAULT_PORT, 0) if options.port is None else (options.port,)
    for port in ports:
        try:
            await web.TCPSite(runner, options.host, port).start()
            break
        except OSError as error:
            if port == ports[-1]:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
                raise LayerFDRError(
                    f"cannot serve HTTP on {options.host}, port {port}: {cause}; see --http-host and --http-port"
                ) from None
    host = f"[{options.host}]" if ":" in options.host else options.host
    log.info("dashboard at %s/", url := f"http://{host}:{runner.addresses[0][1]}")
    if options.locked:
        log.warning("no session data is served: set LAYERFDR_HTTP_TOKEN, or --http-public, for the dashboard")
    return url
