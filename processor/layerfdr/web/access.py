"""Who may see what over HTTP."""

import base64
import hmac
import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

DEFAULT_PORT = 8080


@dataclass(frozen=True)
class HttpOptions:
    host: str = "127.0.0.1"
    #: None means `DEFAULT_PORT`, or any free port if that is taken.
    port: int | None = None
    token: str | None = field(default=None, repr=False)
    #: Serve session data beyond loopback with no token.
    public: bool = False

    @property
    def locked(self) -> bool:
        return not (_is_loopback(self.host) or self.token or self.public)

    def denial(self, path: str, headers: Mapping[str, str]) -> tuple[int, str] | None:
        """The status and the reason, if a request must be turned away."""
        if path in ("/healthz", "/readyz"):
            return None
        # A page from elsewhere can point its own name at 127.0.0.1, but cannot change the Host that it sends.
        if _is_loopback(self.host) and not _is_loopback(re.sub(r":\d+$", "", headers.get("Host", ""))):
            return 403, "this server listens on loopback, and answers only to localhost"
        if path == "/metrics":
            return None
        if self.token and not hmac.compare_digest(_offered(headers), self.token.encode()):
            return 401, "give the token, as a bearer token or as the password"
        if self.locked:
            return 403, "beyond loopback, session data needs LAYERFDR_HTTP_TOKEN, or --http-public"
        return None


def _is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def _offered(headers: Mapping[str, str]) -> bytes:
    """Programs send a bearer token. Browsers can only be made to ask for a password."""
    scheme, _, credentials = headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip().encode(errors="replace")
    try:
        return base64.b64decode(credentials).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""
