"""`/openapi.json`. A test holds it against the real routes and their real answers."""

from importlib.metadata import version
from typing import Any, get_args

import msgspec

from layerfdr.engine.decision import Decision
from layerfdr.reporting import triage
from layerfdr.stats.verdicts import Direction, Role, Verdict
from layerfdr.web import advice_openapi
from layerfdr.web.catalogue import RANKS
from layerfdr.web.dashboard import PARAMETERS
from layerfdr.web.intake.handler import MAX_WAIT_SECONDS

Schema = dict[str, Any]

#: The `next` of a page of experiments.
CURSOR = f"({'|'.join(RANKS)})-([0-9]{{1,18}})"

_TEXT, _WHOLE, _NUMBER, _SWITCH = ({"type": kind} for kind in ("string", "integer", "number", "boolean"))
_NAME = {"type": ["string", "integer"]}


def _object(required: Schema, description: str = "", /, **optional: Schema) -> Schema:
    schema = {"type": "object", "required": list(required), "properties": required | optional}
    return schema | ({"description": description} if description else {})


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _by_name(values: Schema) -> Schema:
    return {"type": "object", "additionalProperties": values}


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _strict(required: Schema, description: str = "", /, **optional: Schema) -> Schema:
    """An unknown field is refused, and a null stands for one that is left out."""
    nullable = {name: _or_null(schema) for name, schema in optional.items()}
    return _object(required, description, **nullable) | {"additionalProperties": False}


def _plan_records() -> list[Schema]:
    def record(kind: str, description: str, required: Schema, **optional: Schema) -> Schema:
        names = {"type": {"const": kind}, "session": _NAME, "experiment": _NAME}
        return _strict(names | required, description, date=_TEXT, **optional)

    labels: Schema = {"groups": _by_name(_or_null(_NAME)), "meta": {}}
    metric = _strict(
        {"name": _NAME, "role": {"enum": list(get_args(Role))}},
        good={"enum": list(get_args(Direction))},
        margin=_NUMBER,
        relative=_SWITCH,
        weight=_NUMBER,
        **labels,
    )
    return [
        record(
            "plan",
            "Starts an experiment whose variants get verdicts.",
            {"variants": _list(_NAME), "metrics": _list(metric)},
            split=_by_name(_NUMBER),
            **dict.fromkeys(("earliest", "harm_alpha", "margin_alpha"), _NUMBER),
            **labels,
        ),
        record(
            "look",
            "A planned experiment's results so far. Only one that just stops or drops may lack `progress`.",
            {},
            progress=_NUMBER,
            results=_list(_strict({"variant": _NAME, "metric": _NAME}, estimate=_NUMBER, std_error=_NUMBER)),
            users=_by_name(_NUMBER),
            dropped=_list(_NAME),
            stopped=_SWITCH,
        ),
        record("retract", "Withdraws a planned experiment whose data were wrong.", {"reason": _TEXT}),
    ]


def _schemas() -> Schema:
    numbers = {name: _or_null(_NUMBER) for name in ("p_value", "z", "estimate", "std_error", "e_value")}
    result = {
        "groups": _by_name(_NAME),
        **numbers,
        "alternative": {"enum": ["two-sided", "greater", "less"]},
        "meta": {},
    }
    figures = {"level": _or_null(_NUMBER), "p_value": _NUMBER, "raw_p_value": _or_null(_NUMBER)}
    decided = {"discovery": _or_null(_SWITCH), "seq": _or_null(_WHOLE), "effect": _or_null(_ref("Effect"))}
    interval = dict.fromkeys(("estimate", "low", "high"), _or_null(_NUMBER))
    since = {"latest": _or_null(_object({"progress": _NUMBER, "p_value": _NUMBER} | interval)), "contradicted": _SWITCH}
    experiment = {"experiment": _TEXT, "status": {"enum": ["running", "ended"]}, "progress": _NUMBER}
    verdict, checks = {"enum": list(get_args(Verdict))}, _list(_ref("Check"))
    return msgspec.json.schema_components([Decision], ref_template="#/components/schemas/{name}")[1] | {
        "Record": {
            "anyOf": [
                *_plan_records(),
                _object(
                    {"type": {"const": "experiment"}, "session": _NAME, "experiment": _NAME},
                    "The start of an experiment with no verdicts, or a look at it.",
                    results=_list(_object({"id": _NAME}, weight=_NUMBER, **result)),
                    groups=_by_name(_NAME),
                    progress=_NUMBER,
                    stopped=_SWITCH,
                    always_valid=_SWITCH,
                ),
                _object(
                    {"session": _NAME, "id": _NAME}, "A lone hypothesis.", layer_p_values=_by_name(_NUMBER), **result
                ),
                _object(
                    {"type": {"const": "open"}, "session": _NAME},
                    "Fixes a session's settings. Each method takes some more.",
                    method=_TEXT,
                    alpha=_NUMBER,
                    layers=_list(_NAME),
                ),
                _object({"type": {"const": "close"}, "session": _NAME}, "Ends a session."),
            ]
        },
        "Outcome": _object(
            {"decisions": _list({"anyOf": [_ref("Decision"), _ref("Repeat")]})},
            "`levels` if the record leaves an experiment running; `refusal` if it became a dead letter. Otherwise a "
            "plan, look or retraction has `verdicts`: each variant's as it now stands, or null.",
            verdicts=_by_name({"enum": [*get_args(Verdict), None]}),
            levels=_by_name(_or_null(_NUMBER)),
            warnings=_list(_TEXT),
            refusal=_object({"code": _TEXT, "message": _TEXT}),
        ),
        "Repeat": _object({"id": _TEXT, "seq": _WHOLE, "discovery": _SWITCH, "reason": {"const": "retry"}}),
        "Session": _object(
            {
                "session": _TEXT,
                "status": {"enum": ["open", "closed", "waiting"]},
                "tests": _WHOLE,
                "running": _WHOLE,
                "verdicts": _by_name(_WHOLE) | {"description": "How many variants have each verdict now."},
                "layers": _by_name(_object({"alpha": _NUMBER, "discoveries": _WHOLE, "level": _NUMBER})),
                "settings": _or_null({"type": "object"}),
                "guarantee": _or_null(_object({"proven": _SWITCH, "statement": _TEXT, "assumptions": _list(_TEXT)})),
                "warning": _or_null(_TEXT),
                "next_experiment": _or_null(_ref("NextExperiment")),
                "dead_letters": _by_name(_WHOLE),
            },
            history={"type": "object"},
            quiet=_list(_ref("Quiet")),
            experiments=_list({"type": "object"}),
            complete=_SWITCH,
        ),
        "ExperimentSummary": _object(
            experiment
            | {"title": _TEXT, "results": _WHOLE, "discoveries": _WHOLE, "groups": _by_name(_list(_TEXT))}
            | {"verdicts": _by_name(_or_null(verdict)), "alarms": _list(_TEXT), "skewed": _SWITCH}
            | {"reasons": _by_name(_TEXT) | {"description": "A sentence for each of the first four variants."}}
            | {"contradicted": _WHOLE, "date": _or_null(_TEXT), "action": {"enum": list(triage.HEADINGS)}},
            "`results`, `discoveries` and `contradicted` count hypotheses. `verdicts` has each variant of a plan, and "
            "`alarms` those whose last look pointed to harm. `action` is what its owner has to do.",
        ),
        "Variant": _object(
            {
                "verdict": _or_null(verdict),
                "checks": checks,
                "history": _list(
                    _object(
                        {"verdict": verdict, "seq": _WHOLE, "progress": _or_null(_NUMBER), "date": _or_null(_TEXT)}
                        | {"checks": checks}
                    )
                ),
            },
            "`verdict` stands now. `history` has each that it was given, the oldest first, with its checks then.",
            dropped=_SWITCH,
        ),
        "Experiment": _object(
            experiment
            | {
                "hypotheses": _by_name(
                    _object(
                        figures | decided | since | {"levels": _by_name(_or_null(_NUMBER)), "groups": _by_name(_TEXT)},
                        "`level` is b and `p_value` is P. `discovery` is null until it is decided. `latest` is of the "
                        "furthest look, and `contradicted` says that it points against the discovery, with p < 0.05.",
                        chance_of_win=_or_null(_NUMBER) | {"description": "An estimate, for a goal that is open."},
                        good=_or_null({"enum": list(get_args(Direction))}),
                        relative=_SWITCH,
                        variant=_TEXT,
                        metric=_TEXT,
                        role={"enum": list(get_args(Role))},
                    )
                ),
                "unplanned": _list(_TEXT),
                "complete": _SWITCH,
            },
            "Only a plan has the optional fields; `skewed` only while it runs.",
            variants=_by_name(_ref("Variant")),
            groups=_by_name(_TEXT),
            date=_or_null(_TEXT),
            retraction=_or_null(_TEXT),
            skewed=_SWITCH,
            earliest=_NUMBER,
            margin_alpha=_NUMBER,
            split=_or_null(_by_name(_NUMBER)),
            users=_or_null(_by_name(_NUMBER)),
        ),
        "Error": _object({"error": _TEXT}, records=_list(_object({"index": _WHOLE, "code": _TEXT, "message": _TEXT}))),
    }


def _answer(description: str, schema: Schema | None = None, media: str = "application/json") -> Schema:
    return {"description": description, "content": {media: {"schema": schema or _ref("Error")}}}


def _parameter(name: str, where: str, description: str, schema: Schema = _TEXT) -> Schema:
    return {"name": name, "in": where, "description": description, "required": where == "path", "schema": schema}


def _read(name: str, summary: str, answer: Schema, *parameters: Schema, media: str = "application/json") -> Schema:
    responses = {
        "200": _answer(summary, answer, media),
        "default": _answer("400, 401, 403, 404 or 503, with the cause."),
    }
    operation = {"operationId": name, "summary": summary, "parameters": list(parameters), "responses": responses}
    return {"get": operation | {"security": [{}, {"read": []}]}}


def _from_kafka(
    name: str, summary: str, answer: Schema, *parameters: Schema, media: str = "application/json"
) -> Schema:
    meaning = "For polling: a worker with a backlog then reads little, and may answer with older state."
    return _read(name, summary, answer, *parameters, _parameter("background", "query", meaning, _SWITCH), media=media)


def _open_to_all(name: str, summary: str, media: str = "text/plain", schema: Schema = _TEXT, fails: str = "") -> Schema:
    responses = {"200": _answer(summary, schema, media)} | ({"503": _answer(fails, _TEXT, media)} if fails else {})
    return {"get": {"operationId": name, "summary": summary, "responses": responses}}


def _post_records() -> Schema:
    accepted = {"accepted": _WHOLE}
    meaning = "Of records that are legal, but most likely mistakes."
    warnings = _list(_object({"index": _WHOLE, "message": _TEXT})) | {"description": meaning}
    again = {"headers": {"Retry-After": {"schema": _WHOLE}}}
    wait = _NUMBER | {"minimum": 0, "maximum": MAX_WAIT_SECONDS}
    bodies = {
        "application/json": {"schema": {"anyOf": [_ref("Record"), _list(_ref("Record"))]}},
        "application/x-ndjson": {"schema": _TEXT},
    }
    return {
        "operationId": "postRecords",
        "summary": "Send records to the input topic. A repeated request spends nothing.",
        "security": [{"write": []}],
        "parameters": [_parameter("wait", "query", "Seconds to wait for the outcomes.", wait)],
        "requestBody": {"description": "Its shape is told from the body itself.", "required": True, "content": bodies},
        "responses": {
            "200": _answer(
                "They are decided.", _object(accepted | {"outcomes": _list(_ref("Outcome"))}, warnings=warnings)
            ),
            "202": _answer("Kafka has acknowledged them all.", _object(accepted, warnings=warnings)),
            "400": _answer("Some cannot be used, and none was sent."),
            "401": _answer("The write token is missing or wrong."),
            "403": _answer("A server on loopback answers only to localhost."),
            "404": _answer("This worker has no write token."),
            "408": _answer("The body came too slowly."),
            "413": _answer("The body is over 4 MiB."),
            "429": _answer("Too many requests are under way, and none of these was sent.") | again,
            "503": _answer("Kafka has not acknowledged them within 10 s. Sending them again is safe.") | again,
        },
    }


def document() -> Schema:
    name = _parameter("name", "path", "The session's, percent-encoded.")
    limit = _parameter("limit", "query", "Default 100; more than 1,000 counts as that.", _WHOLE | {"minimum": 1})
    after = _parameter("after", "query", "The `next` of the page before.")
    page = {"total": _WHOLE, "next": _or_null(_TEXT), "complete": _SWITCH}
    search = _parameter("q", "query", "Words in its name, or in its results' ids, names or groups.")
    return {
        "openapi": "3.1.0",
        "info": {"title": "layerfdr", "version": version("layerfdr"), "license": {"name": "Apache-2.0"}},
        "paths": {
            "/api/records": {"post": _post_records()},
            "/api/sessions": _from_kafka(
                "listSessions",
                "The sessions, by name.",
                _object(
                    {"sessions": _list(_ref("Session")), "dead_letters": _by_name(_WHOLE), **page},
                    latest=_or_null(_TEXT),
                ),
                limit,
                after,
                _parameter("q", "query", "A part of the name."),
            ),
            "/api/sessions/{name}": _from_kafka("getSession", "A session, and its history.", _ref("Session"), name),
            "/api/sessions/{name}/experiments": _from_kafka(
                "listExperiments",
                "Those that need attention, are cleared to ship, are running, and have ended; each the newest first.",
                _object({"experiments": _list(_ref("ExperimentSummary")), **page}),
                name,
                limit,
                after | {"schema": _TEXT | {"pattern": f"^({CURSOR})?$"}},
                search,
                _parameter("status", "query", "Only these.", {"enum": ["running", "ended"]}),
                _parameter("verdict", "query", "Only those with this verdict or state.", {"enum": [*triage.OUTCOMES]}),
                _parameter("team", "query", "Only those with this group in `team`."),
                _parameter("action", "query", "Only those with this `action`.", {"enum": [*triage.HEADINGS]}),
            ),
            "/api/sessions/{name}/experiments/{experiment}": _from_kafka(
                "getExperiment",
                "An experiment's progress, each variant's verdict, and each hypothesis's b, P and decision.",
                _ref("Experiment"),
                name,
                _parameter("experiment", "path", "Its name, percent-encoded."),
            ),
            **advice_openapi.paths(),
            "/": _read("dashboard", "The dashboard.", _TEXT, media="text/html"),
            "/view": _from_kafka(
                "view",
                "A part of the dashboard, for its own use.",
                _TEXT,
                *(_parameter(each, "query", "As in the dashboard's address.") for each in PARAMETERS),
                media="text/html",
            ),
            "/metrics": _open_to_all("metrics", "Prometheus metrics."),
            "/healthz": _open_to_all("healthz", "It is making progress.", fails="Why it is stuck."),
            "/readyz": _open_to_all("readyz", "It has recovered, and is deciding.", fails="Why it is not ready."),
            "/openapi.json": _open_to_all("openapi", "This document.", "application/json", {"type": "object"}),
        },
        "components": {
            "schemas": _schemas() | advice_openapi.schemas(),
            "securitySchemes": {
                "read": {"type": "http", "scheme": "bearer", "description": "LAYERFDR_HTTP_TOKEN, if it is set."},
                "write": {"type": "http", "scheme": "bearer", "description": "LAYERFDR_HTTP_WRITE_TOKEN."},
            },
        },
    }
