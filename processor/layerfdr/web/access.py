"""Who may see what, and who may write, over HTTP."""

import base64
import hmac
import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from layerfdr.errors import LayerFDRError

DEFAULT_PORT = 8080
INTAKE = "/api/records"


@dataclass(frozen=True)
class HttpOptions:
    host: str = "127.0.0.1"
    #: None means `DEFAULT_PORT`, or any free port if that is taken.
    port: int | None = None
    token: str | None = field(default=None, repr=False)
    #: Serve session data beyond loopback with no token.
    public: bool = False
    #: Turns intake on.
    write_token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.write_token and self.write_token == self.token:
            raise LayerFDRError(
                "LAYERFDR_HTTP_WRITE_TOKEN must differ from LAYERFDR_HTTP_TOKEN, or readers could write"
            )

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
        if path in ("/metrics", "/openapi.json"):
            return None
        if path == INTAKE:
            if not self.write_token:
                return 404, "this worker takes no records over HTTP; LAYERFDR_HTTP_WRITE_TOKEN turns that on"
            # Never as a password, which a browser would send along with another site's form.
            is_bearer = headers.get("Authorization", "").lower().startswith("bearer ")
            allowed = is_bearer and hmac.compare_digest(_offered(headers), self.write_token.encode(errors="replace"))
            return None if allowed else (401, "give the write token, as a bearer token")
        if self.token and not hmac.compare_digest(_offered(headers), self.token.encode()):
            wrong = "that token is wrong; " * ("Authorization" in headers)
            return 401, f"{wrong}give the token, as a bearer token or as the password"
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
