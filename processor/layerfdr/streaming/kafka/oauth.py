"""Tokens for OAUTHBEARER, by OIDC's client credentials. librdkafka fetches its own; this asks as it does."""

import base64
import logging
import re
import ssl
import threading
import time
from collections.abc import Mapping
from urllib.parse import quote_plus, urlencode, urlsplit

import msgspec

from layerfdr.common.http_client import HttpClient, NoReply
from layerfdr.errors import LayerFDRError

log = logging.getLogger(__name__)

PREFIX = "sasl.oauthbearer."
NEEDED = (f"{PREFIX}token.endpoint.url", f"{PREFIX}client.id", f"{PREFIX}client.secret")
_TIMEOUT, _RETRY_SECONDS, _MAX_REPLY_BYTES = 5.0, 5.0, 2**20
#: The share of a token's life after which it is renewed, as in librdkafka.
_RENEW_AT = 0.8


class NoToken(LayerFDRError):
    """The token server gave none. Unless it has `refused`, trying again later may work."""

    def __init__(self, message: str, refused: bool = False) -> None:
        super().__init__(message)
        self.refused = refused


class _Reply(msgspec.Struct):
    access_token: str


class _Claims(msgspec.Struct):
    """librdkafka takes no token without these."""

    exp: float
    sub: str


class Tokens:
    """One token at a time, for any thread."""

    def __init__(self, properties: Mapping[str, str], trusted: ssl.SSLContext) -> None:
        url, client, secret = (properties[name] for name in NEEDED)
        self._url, self._server = url, _server(url)
        self.extensions = _extensions(properties.get(f"{PREFIX}extensions", ""))
        self._login = base64.b64encode(f"{client}:{secret}".encode()).decode()
        self._secrets = [form for form in (self._login, secret, quote_plus(secret)) if form]
        scope = {"scope": scope} if (scope := properties.get(f"{PREFIX}scope")) else {}
        self._form = urlencode({"grant_type": "client_credentials", **scope}).encode()
        self._http = HttpClient(_TIMEOUT, _MAX_REPLY_BYTES, proxy_in_the_clear=True, trusted=trusted)
        self._lock = threading.Lock()
        self._token, self._expires, self._due = "", 0.0, 0.0
        self._failure: NoToken | None = None

    def get(self) -> str:
        """While a renewal fails, the old token serves for as long as it lives."""
        with self._lock:
            if time.time() >= self._due:
                self._renew()
            if self._failure and time.time() >= self._expires:
                raise self._failure.with_traceback(None)
            return self._token

    def trouble(self, what: str) -> str:
        """`what` may be the server's own words, and repeat what it was sent."""
        for secret in self._secrets:
            what = what.replace(secret, "...")
        return f"the token server {self._server} gave no token: {' '.join(what.split())[:300]}"

    def _renew(self) -> None:
        try:
            self._token, self._expires = self._fetch()
        except NoToken as error:
            if self._token and not self._failure:
                log.warning("%s", error)
            self._failure, self._due = error, time.time() + _RETRY_SECONDS
        else:
            now = time.time()
            self._failure, self._due = None, now + _RENEW_AT * (self._expires - now)

    def _fetch(self) -> tuple[str, float]:
        headers = {"Authorization": f"Basic {self._login}", "Content-Type": "application/x-www-form-urlencoded"}
        try:
            status, _, body, _ = self._http.request("POST", self._url, headers, self._form)
        except NoReply as error:
            raise NoToken(self.trouble(str(error))) from None
        if status != 200:
            words = body.decode(errors="replace") if status >= 400 else ""
            raise NoToken(self.trouble(f"HTTP {status} {words}"), refused=status < 500 and status not in (408, 429))
        try:
            token = msgspec.json.decode(body, type=_Reply).access_token
            _, payload, _ = token.split(".")
            expires = msgspec.json.decode(base64.urlsafe_b64decode(payload + "=="), type=_Claims).exp
        except (ValueError, msgspec.DecodeError):
            raise NoToken(self.trouble("its access_token must be a JWT with `exp` and `sub`"), refused=True) from None
        if expires <= time.time():
            raise NoToken(self.trouble("the one that it sent has expired; check this machine's clock"))
        return token, expires


def _server(url: str) -> str:
    """All that a message shows of the URL, whose rest may hold a secret."""
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna") if parts.port != 0 and "@" not in parts.netloc else b""
    except ValueError:
        host = b""
    if not host or not re.fullmatch(r"https?://[!-~]+", url):
        raise LayerFDRError(f"{NEEDED[0]} must be an https:// or http:// address, with no login in it")
    return parts.netloc


def _extensions(text: str) -> dict[str, str]:
    pairs = [re.fullmatch(r"(?!auth=)([A-Za-z]+)=([ -~]+)", part.strip()) for part in text.split(",") if part.strip()]
    if not all(pairs):
        raise LayerFDRError(f"{PREFIX}extensions must be written name=value, with commas between; names are letters")
    return {pair[1]: pair[2] for pair in pairs if pair}
