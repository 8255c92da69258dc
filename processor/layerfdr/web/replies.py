"""An answer in JSON."""

from collections.abc import Mapping

import msgspec
from aiohttp import web


def json_reply(body: object, status: int = 200, headers: Mapping[str, str] | None = None) -> web.Response:
    """Not through orjson, which refuses the huge integers that `meta` may hold."""
    return web.Response(body=msgspec.json.encode(body), status=status, headers=headers, content_type="application/json")
