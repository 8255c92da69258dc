"""An answer in JSON, or in HTML."""

from collections.abc import Mapping

import msgspec
from aiohttp import web


def json_reply(body: object, status: int = 200, headers: Mapping[str, str] | None = None) -> web.Response:
    """Not through orjson, which refuses the huge integers that `meta` may hold."""
    return web.Response(body=msgspec.json.encode(body), status=status, headers=headers, content_type="application/json")


def html_reply(text: str, status: int = 200) -> web.Response:
    """A whole page has the rest of its policy in a meta tag. A part of one may load nothing by itself."""
    policy = "frame-ancestors 'none'" + "; default-src 'none'" * (not text.lstrip().startswith("<!doctype"))
    body, headers = text.encode(errors="replace"), {"Content-Security-Policy": policy}
    return web.Response(body=body, status=status, content_type="text/html", charset="utf-8", headers=headers)
