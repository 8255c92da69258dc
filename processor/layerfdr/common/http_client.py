"""HTTP requests that carry a secret. No redirect is followed, nothing is tried twice, and nothing is logged."""

import logging
import ssl
import time
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import unquote, urlsplit

if TYPE_CHECKING:
    import urllib3

# urllib3 logs addresses and odd headers, which may hold a secret. A program's own use of it is logged as ever.
_is_ours = ContextVar("is_ours", default=False)
for _module in ("connection", "connectionpool", "response", "util.retry"):
    logging.getLogger(f"urllib3.{_module}").addFilter(lambda record: not _is_ours.get())


class NoReply(Exception):
    """The message may hold the server's own words, and so repeat what it was sent."""

    def __init__(self, cause: BaseException) -> None:
        super().__init__(getattr(cause, "strerror", None) or str(cause))
        self.timed_out = isinstance(cause, TimeoutError)


class Response(NamedTuple):
    status: int
    #: By name, in any case.
    headers: Mapping[str, str]
    body: bytes
    #: Whether the body went on beyond the limit, where it has been cut.
    is_cut: bool


@dataclass(frozen=True)
class HttpClient:
    #: In seconds: for each wait, and for the whole body to have come.
    timeout: float
    max_bytes: int
    #: Whether `http_proxy` is honoured, though that proxy can read the request. `https_proxy` always is.
    proxy_in_the_clear: bool = False
    #: None trusts the system's authorities.
    trusted: ssl.SSLContext | None = None

    def request(self, method: str, url: str, headers: Mapping[str, str], body: bytes | None = None) -> Response:
        import urllib3  # here, since most commands make no request

        headers = {"Accept": "application/json", "User-Agent": "layerfdr", **headers}
        deadline, ours = time.monotonic() + self.timeout, _is_ours.set(True)
        try:
            with (
                self._connections(url) as connections,
                connections.request(
                    method, url, body, headers=headers, redirect=False, retries=False, preload_content=False
                ) as response,
            ):
                return self._read(response, deadline)
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise NoReply(_first_cause(error)) from None
        finally:
            _is_ours.reset(ours)

    def _read(self, response: "urllib3.BaseHTTPResponse", deadline: float) -> Response:
        """Nothing is unpacked, so the limit holds for memory too."""
        body = bytearray()
        while len(body) <= self.max_bytes and (more := response.read1(2**20, decode_content=False)):
            body += more
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
        is_cut = len(body) > self.max_bytes
        del body[self.max_bytes :]
        return Response(response.status, response.headers, bytes(body), is_cut)

    def _connections(self, url: str) -> "urllib3.PoolManager":
        from urllib.request import getproxies, proxy_bypass

        import urllib3

        server = urlsplit(url)
        has_tls = server.scheme == "https"
        trusted = self.trusted or (ssl.create_default_context() if has_tls else None)
        address = getproxies().get(server.scheme) if has_tls or self.proxy_in_the_clear else None
        if not address or proxy_bypass(server.netloc):
            return urllib3.PoolManager(timeout=self.timeout, ssl_context=trusted)
        scheme, _, rest = address.rpartition("://")
        login, _, host = rest.rpartition("@")  # a password may hold any character, and stays out of the proxy's URL
        # A tunnel is asked for in plain HTTP, since `https_proxy=https://...` is usually written for such a proxy.
        return urllib3.ProxyManager(
            f"{'http' if has_tls else scheme or 'http'}://{host}",
            proxy_headers=urllib3.make_headers(proxy_basic_auth=unquote(login, "latin-1") or None),
            timeout=self.timeout,
            ssl_context=trusted,
        )


def _first_cause(error: BaseException) -> BaseException:
    """What urllib3 has wrapped. Its own messages may repeat the URL."""
    from urllib3.exceptions import HTTPError, IncompleteRead, InvalidChunkLength, LocationValueError

    while isinstance(error, HTTPError):
        if isinstance(error, IncompleteRead | InvalidChunkLength):
            return ConnectionError("the reply broke off")
        if isinstance(error, LocationValueError):
            return ConnectionError("its address, or the proxy's, cannot be used")
        inner = next((each for each in error.args if isinstance(each, BaseException)), error.__cause__)
        error = inner or ConnectionError(type(error).__name__)
    return error
