"""The routes. Nothing else is served."""

import asyncio
import base64
import hashlib
import logging
import os
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import Any

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import generate_latest

from layerfdr.errors import LayerFDRError
from layerfdr.kafka.sessions import UnknownSession
from layerfdr.web.access import DEFAULT_PORT, HttpOptions
from layerfdr.web.api import Api
from layerfdr.worker.app import Worker

log = logging.getLogger(__name__)

ROUTES = {
    "/": "dashboard",
    "/api/sessions": "sessions",
    "/api/sessions/{name:(?s:.+)}": "session",
    "/metrics": "metrics",
    "/healthz": "healthz",
    "/readyz": "readyz",
}
_PAGE, _LARGEST_PAGE = 100, 1000


def _dashboard() -> tuple[str, str]:
    """The page, with its style and script inside, and the policy that lets only those two run."""
    folder = files("layerfdr.web")
    page, policy = folder.joinpath("dashboard.html").read_text("utf-8"), []
    for tag, suffix in (("style", "css"), ("script", "js")):
        text = folder.joinpath(f"dashboard.{suffix}").read_text("utf-8")
        page = page.replace(f"<{tag}></{tag}>", f"<{tag}>{text}</{tag}>")
        policy.append(f"{tag}-src 'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'")
    rest = "default-src 'none'; connect-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
    return page, "; ".join([*policy, rest])


def _json(body: object, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(body), status=status, content_type="application/json")


class _Handlers:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._api = Api(worker.deployment.cluster, worker.deployment.topics)
        self._page, self._policy = _dashboard()
        # One thread: however many people watch, the decisions share the CPU with one reader.
        self.reader = ThreadPoolExecutor(1, "api")

    async def dashboard(self, request: web.Request) -> web.Response:
        headers = {"Content-Security-Policy": self._policy}
        return web.Response(text=self._page, content_type="text/html", headers=headers)

    async def sessions(self, request: web.Request) -> web.Response:
        query = request.query
        limit = query.get("limit", str(_PAGE))
        if not (limit.isdecimal() and len(limit) < 10 and int(limit) > 0):
            return _json({"error": "limit must be a whole number above 0"}, 400)
        size = min(int(limit), _LARGEST_PAGE)
        return await self._answer(lambda: self._api.sessions(query.get("after", ""), size, query.get("q", "")))

    async def session(self, request: web.Request) -> web.Response:
        return await self._answer(lambda: self._api.session(request.match_info["name"]))

    async def _answer(self, question: Callable[[], Any]) -> web.Response:
        try:
            answer = await asyncio.get_running_loop().run_in_executor(self.reader, question)
        except LayerFDRError as error:
            return _json({"error": str(error)}, 404 if isinstance(error, UnknownSession) else 503)
        return _json(answer) if answer else _json({"error": "still reading the changelog; ask again"}, 503)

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


@asynccontextmanager
async def serve(worker: Worker, options: HttpOptions) -> AsyncIterator[None]:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if denial := options.denial(request.path, request.headers):
            response: web.StreamResponse = _json({"error": denial[1]}, denial[0])
            if denial[0] == 401:
                response.headers["WWW-Authenticate"] = 'Basic realm="layerfdr", charset="UTF-8"'
        else:
            response = await handler(request)
        response.headers.update({"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"})
        return response

    handlers, app = _Handlers(worker), web.Application(middlewares=[guard])
    for path, name in ROUTES.items():
        app.router.add_get(path, getattr(handlers, name))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2, handler_cancellation=True)
    await runner.setup()
    try:
        await _listen(runner, options)
        yield
    finally:
        await runner.cleanup()
        handlers.reader.shutdown(wait=False, cancel_futures=True)


async def _listen(runner: web.AppRunner, options: HttpOptions) -> None:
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
    log.info("dashboard at http://%s:%d/", host, runner.addresses[0][1])
    if options.locked:
        log.warning("only probes and metrics are served: set LAYERFDR_HTTP_TOKEN, or --http-public, for the rest")
