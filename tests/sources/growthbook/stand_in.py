"""A GrowthBook on loopback. Its replies are held against GrowthBook's own schemas, where those are at hand."""

import json
import re
import threading
from contextlib import suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from jsonschema import Draft202012Validator

from tests.sources.growthbook.world import INVERSE, METRICS, Experiment, date
from tests.support import ROOT

KEY = "secret_readonly_5tAnD1nK3y"
SCHEMAS = "growthbook_api.json"


@cache
def validators():
    """By route. The file is not the project's to distribute, so there may be none."""
    if not (path := ROOT.parent / "shared" / "data" / SCHEMAS).exists():
        return {}
    api = json.loads(path.read_text())
    return {route: Draft202012Validator(schema | {"$defs": api["$defs"]}) for route, schema in api["replies"].items()}


class Reply(NamedTuple):
    status: int
    #: Bytes go as they are, and all else as JSON.
    body: object = b""
    headers: tuple = ()


class Request(NamedTuple):
    method: str
    path: str
    query: dict
    authorization: str | None


class StandIn:
    def __init__(self):
        self.experiments, self.metric_names, self.metric_groups = [], dict(METRICS), {}
        self.projects = {"prj_shop": "Shop", "prj_search": "Search"}
        #: Without `/experiments/results`, `/metric-groups`, `/fact-metrics` and the metrics' names.
        self.older = False
        self.page_size = 100
        self.requests, self.validated, self.invalid, self._faults = [], [], [], []
        self.closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.stand_in = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, kind, *exception):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()
        if kind is None:
            assert self.invalid == [], "replies that GrowthBook would not give"
            assert self._faults == [], "faults that never happened"
            assert {request.method for request in self.requests} <= {"GET"}

    def add(self, id, start=0, **fields):
        self.experiments.append(Experiment(id, start, **fields))
        return self.experiments[-1]

    def fail(self, path, fault, times=1, offset=None):
        """`fault` is a `Reply`; or a function, which is called first and may return one. It must come to pass."""
        self._faults += [(path, offset, fault)] * times

    def asked(self, path):
        return [request.query for request in self.requests if request.path == path]

    def answer(self, request):
        self.requests.append(request)
        for entry in self._faults:
            path, offset, fault = entry
            if path == request.path and offset in (None, int(request.query.get("offset", 0))):
                self._faults.remove(entry)
                if reply := fault() if callable(fault) else fault:
                    return reply
                break
        if request.authorization != f"Bearer {KEY}":
            return Reply(401, {"message": "Invalid API key"})
        reply = self._route(request.path, request.query)
        route = "/v1" + re.sub(r"(?<=^/experiments/).+(?=/results$)", "{id}", request.path)
        if reply.status == 200 and route in validators():
            self.validated.append(route)
            self.invalid += [error.message for error in validators()[route].iter_errors(reply.body)]
        return reply

    def _route(self, path, query):
        names = {} if self.older else self.metric_names
        if not 1 <= int(query.get("limit", 10)) <= 100:
            return Reply(400, {"message": "the limit is 1 to 100"})
        if path == "/experiments":
            return self._page("experiments", self.experiments, query, Experiment.as_listed)
        if path == "/projects":
            dates = {"dateCreated": date(0), "dateUpdated": date(0)}
            return self._page(
                "projects", list(self.projects), query, lambda id: {"id": id, "name": self.projects[id]} | dates
            )
        if path == "/experiments/results":
            if self.older:
                return Reply(400, {"message": "Could not find experiment with that id"})
            return self._page(
                "experimentResults", self.experiments, query, lambda each: each.as_result(-1, names, or_report=True)
            )
        if path == "/metrics" or (path == "/fact-metrics" and not self.older):
            return self._metrics(query, of_facts=path == "/fact-metrics")
        if path == "/metric-groups" and not self.older:
            return Reply(200, {"metricGroups": [{"id": id, "metrics": ids} for id, ids in self.metric_groups.items()]})
        for experiment in self.experiments:
            if path == f"/experiments/{experiment.id}/results":
                if result := experiment.as_result(int(query.get("phase", -1)), names):
                    return Reply(200, {"experiment": experiment.as_listed(), "result": result})
                return Reply(400, {"message": "No results found for that experiment"})
        if re.fullmatch(r"/experiments/[^/]+/results", path):
            return Reply(400, {"message": "Could not find experiment with that id"})
        return Reply(404, {"message": "Unknown API endpoint"})

    def _metrics(self, query, of_facts):
        """The two kinds say in different ways that less is better."""

        def shape(id):
            behavior = {"behavior": {"goal": "decrease" if id in INVERSE else "increase"}}
            return {"id": id, "name": self.metric_names[id]} | ({"inverse": id in INVERSE} if of_facts else behavior)

        ids = [id for id in self.metric_names if id.startswith("fact__") == of_facts]
        return self._page("factMetrics" if of_facts else "metrics", ids, query, shape)

    def _page(self, name, things, query, shape):
        """Those without a shape are dropped after the page is cut, so it may be empty while more remain."""
        limit, offset = min(int(query.get("limit", 10)), self.page_size), int(query.get("offset", 0))
        items, more = list(filter(None, map(shape, things[offset : offset + limit]))), offset + limit < len(things)
        place = {"limit": limit, "offset": offset, "count": len(items), "total": len(things)}
        return Reply(200, {name: items, **place, "hasMore": more, "nextOffset": offset + limit if more else None})


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        url = urlsplit(self.path)
        path = url.path.removeprefix("/api/v1") if url.path.startswith("/api/v1/") else f"outside the API: {url.path}"
        request = Request(self.command, path, dict(parse_qsl(url.query)), self.headers["Authorization"])
        status, body, headers = self.server.stand_in.answer(request)
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        with suppress(ConnectionError):  # the connector has given up, or been killed
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | dict(headers)).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = answer

    def log_message(self, *arguments):
        pass
