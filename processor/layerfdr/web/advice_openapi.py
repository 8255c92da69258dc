"""The part of `/openapi.json` that describes the routes of `web/advice.py`."""

from collections.abc import Mapping
from typing import Any

import msgspec

from layerfdr.advice.question import REPEATED
from layerfdr.advice.review import Review
from layerfdr.advice.size import Size

Schema = dict[str, Any]

_REF, _TEXT = "#/components/schemas/{name}", {"type": "string"}
_SESSION = {"session": "Its name. Default: default."}
_PLAN = _SESSION | {
    "group": "The experiment's group in a layer, as team=payments.",
    "goal": "The metric that should improve.",
    "rate": "The goal's rate in the control, as 0.05 or 5%.",
    "mean": "Or else its mean for each user.",
    "sd": "With `mean`: its standard deviation.",
    "lift": "The relative change to find, as 0.03 or 3%; negative if down is good.",
    "days": "In place of `lift`: answer with the smallest lift that these days can find.",
    "users_per_day": "In all arms together.",
    "variants": "How many there are, besides the control. Default: 1.",
    "power": "The chance to ship, if the lift is real. Default: 0.8.",
    "guardrail": "As latency:margin=2%,mean=320,sd=150 or errors:margin=5%,rate=0.01.",
    "secondary": "A secondary metric's name.",
    "earliest": "As in the plan. Default: 0.5.",
    "margin_alpha": "As in the plan. Default: 0.05.",
    "alpha": "For a session that does not exist yet. Default: 0.05.",
}
_REVIEW = _SESSION | {
    "since": "The first day, month, quarter or year, as 2027-02-08, 2027-02, 2027-Q1 or 2027.",
    "until": "The last one, which is included.",
    "by": "The kind of group to count by. Default: team, or else the first layer.",
}


def schemas() -> Schema:
    return msgspec.json.schema_components([Size, Review], ref_template=_REF)[1]


def paths() -> Schema:
    return {
        "/api/plan": _get(
            "getPlan", "The level that an experiment would get now, and the size it needs.", _PLAN, "Size"
        ),
        "/api/review": _get("getReview", "A session's verdicts, their impact, and its budget.", _REVIEW, "Review"),
        "/plan": _get("planPage", "The same as /api/plan, as a form.", _PLAN),
        "/review": _get("reviewPage", "The same as /api/review, as a page.", _REVIEW),
    }


def _get(operation: str, summary: str, parameters: Mapping[str, str], answer: str | None = None) -> Schema:
    """With no `answer`, it is a page."""

    def content(name: str | None) -> Schema:
        if answer:
            return {"application/json": {"schema": {"$ref": _REF.format(name=name)}}}
        return {"text/html": {"schema": _TEXT}}

    many = {"type": "array", "items": _TEXT}
    listed = [
        {
            "name": name,
            "in": "query",
            "description": text,
            "required": False,
            "schema": many if name in REPEATED else _TEXT,
        }
        for name, text in parameters.items()
    ]
    responses = {
        "200": {"description": summary, "content": content(answer)},
        "default": {"description": "400, 401, 403, 404 or 503, with the cause.", "content": content("Error")},
    }
    fields = {"operationId": operation, "summary": summary, "parameters": listed, "responses": responses}
    return {"get": fields | {"security": [{}, {"read": []}]}}
