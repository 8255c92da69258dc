"""The route itself. Parsing and sending take one thread, so the event loop stays free for deciding and probes."""

import asyncio
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

import msgspec
from aiohttp import web

from layerfdr.engine.slips import Sent
from layerfdr.errors import LayerFDRError, shown
from layerfdr.streaming.kafka.cluster import Cluster
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.web.intake.bodies import BadBody, read_records
from layerfdr.web.intake.encodings import DECODERS, decode
from layerfdr.web.intake.receipts import ReceiptFollower, Waiter
from layerfdr.web.intake.sending import ACKNOWLEDGE_SECONDS, Sender
from layerfdr.web.replies import json_reply

MAX_BODY_BYTES = 4 * 2**20
MAX_WAIT_SECONDS = 30
#: Under way at once, waiting included: requests, and the bytes of their bodies.
MAX_REQUESTS, _MAX_BYTES = 256, 32 * 2**20
_BODY_SECONDS = 30
_TRY_AGAIN = {"Retry-After": "1"}


class _TooLarge(Exception):
    pass


class _TooMany(Exception):
    pass


class Intake:
    def __init__(self, cluster: Cluster, topics: Topics, partitions: int) -> None:
        self._sender = Sender(cluster.connection, topics.hypotheses)
        self._follower = ReceiptFollower(cluster, topics.changelog, partitions)
        self._sent = Sent()
        self._thread = ThreadPoolExecutor(1, "intake")
        #: By the id of each request under way, the bytes that it holds; and their sum.
        self._held: dict[int, int] = {}
        self._bytes = 0

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
        self._sender.close()
        self._follower.close()

    async def post(self, request: web.Request) -> web.Response:
        if (wait := _seconds(request.query.get("wait", "0") or str(MAX_WAIT_SECONDS))) is None:
            cause = f"wait must be a number of seconds up to {MAX_WAIT_SECONDS}, not {shown(request.query['wait'])}"
            return json_reply({"error": cause}, 400)
        try:
            self._hold(request, request.content_length or 0)
            return await self._take(request, wait)
        except _TooLarge:
            cause = f"the body is over the limit of {MAX_BODY_BYTES // 2**20} MiB; send it in parts"
            return json_reply({"error": cause}, 413)
        except _TooMany:
            return json_reply({"error": "too many requests are under way; nothing was sent"}, 429, _TRY_AGAIN)
        except BadBody as error:
            return json_reply({"error": str(error), "records": error.faults}, 400)
        except LayerFDRError as error:
            return json_reply({"error": f"{error}. Some may have arrived; sending them again is safe"}, 503, _TRY_AGAIN)
        finally:
            self._bytes -= self._held.pop(id(request), 0)

    def _hold(self, request: web.Request, size: int) -> None:
        """Count at least so many bytes against the limits, until the request ends."""
        if size > MAX_BODY_BYTES:
            raise _TooLarge
        held = self._held.get(id(request))
        more = max(0, size - (held or 0))
        if (held is None and len(self._held) >= MAX_REQUESTS) or self._bytes + more > _MAX_BYTES:
            raise _TooMany
        self._held[id(request)], self._bytes = (held or 0) + more, self._bytes + more

    async def _read(self, request: web.Request) -> bytes:
        """A body of unknown length counts as it comes."""
        body = bytearray()
        async for piece in request.content.iter_any():
            self._hold(request, len(body) + len(piece))
            body += piece
        return bytes(body)

    async def _take(self, request: web.Request, wait: float) -> web.Response:
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                body = await self._read(request)
        except TimeoutError:
            return json_reply({"error": f"the body has not come within {_BODY_SECONDS} s"}, 408)
        except web.RequestPayloadError:
            raise BadBody("nothing was sent, since the body is cut short") from None

        deadline, run = time.monotonic() + ACKNOWLEDGE_SECONDS, asyncio.get_running_loop().run_in_executor
        if (encoding := request.headers.get("Content-Encoding", "").lower()) in DECODERS:
            body = await run(self._thread, decode, body, encoding, MAX_BODY_BYTES + 1)
            self._hold(request, len(body))
        records, warnings = await run(self._thread, read_records, body, self._sent)
        accepted = b'{"accepted":%d' % len(records)
        if warnings:
            accepted += b',"warnings":' + msgspec.json.encode(warnings)
        if not records:
            return _reply(accepted + b',"outcomes":[]}', 200) if wait else _reply(accepted + b"}", 202)
        with ExitStack() as stack:
            waiter = Waiter(len(records)) if wait else None
            if waiter:
                stack.callback(self._follower.remove, waiter)
                await _within(self._follower.add(waiter), ACKNOWLEDGE_SECONDS / 2)
            sent = await run(self._thread, self._sender.send, records, waiter.ticket if waiter else None, deadline)
            await asyncio.wrap_future(sent)
            if waiter and await _within(waiter.outcomes, wait) and (outcomes := waiter.outcomes.result()):
                return _reply(b'%b,"outcomes":[%b]}' % (accepted, b",".join(outcomes)), 200)
        return _reply(accepted + b"}", 202)


async def _within(future: Future[Any], seconds: float) -> bool:
    if not future.done():
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await asyncio.wrap_future(future)
    return future.done()


def _seconds(text: str) -> float | None:
    with suppress(ValueError):
        if 0 <= (seconds := float(text)) <= MAX_WAIT_SECONDS:
            return seconds
    return None


def _reply(body: bytes, status: int) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json")
