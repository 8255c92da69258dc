"""One POST for each decision, signed as the Standard Webhooks specification says."""

import base64
import hashlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import urlsplit

import msgspec
from standardwebhooks import Webhook as Signer

from layerfdr.common.http_client import HttpClient, NoReply
from layerfdr.engine.decision import Decision, encode_decision
from layerfdr.errors import LayerFDRError
from layerfdr.notify.destinations.base import Destination, Down, fingerprint, http_failure

#: The least that the specification allows.
_SECRET_BYTES = 24


class Webhook(Destination):
    kind = "webhook"

    def __init__(self, url: str, secret: str | None) -> None:
        self.name, self.fingerprint = f"the webhook at {_host(url)}", fingerprint(url)
        self._url, self._signer = url, Signer(_key(secret))
        self._client = HttpClient(timeout=30, max_bytes=2**16)

    def deliver(self, decisions: Sequence[Decision]) -> None:
        (decision,) = decisions
        id, now, body = _message_id(decision), datetime.now(UTC), encode_decision(decision)
        headers = {
            "Content-Type": "application/json",
            "webhook-id": id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": self._signer.sign(id, now, body.decode()),
        }
        try:
            reply = self._client.request("POST", self._url, headers, body)
        except NoReply as error:
            cause = str(error)  # which is the server's own first line, if that is not HTTP
            raise Down(cause if cause.isprintable() and "/" not in cause else "its reply is not HTTP") from None
        if not 200 <= reply.status < 300:
            raise http_failure(reply.status, reply.headers.get("Retry-After"))


def _message_id(decision: Decision) -> str:
    """A session's name and a `seq` alone could come again from another cluster or state file."""
    parts = decision.session, decision.seq, decision.experiment, decision.id, decision.verdict
    return "msg_" + hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:32]


def _host(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if "@" in parts.netloc:
            raise LayerFDRError("the webhook's URL cannot hold a login; let the receiver check the signature instead")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and " " not in url:
            return parts.netloc
    raise LayerFDRError("the webhook's URL cannot be used: write it like https://example.com/path")


def _key(secret: str | None) -> bytes:
    text = (secret or "").removeprefix("whsec_").rstrip("=")
    with suppress(ValueError):
        if len(key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True)) >= _SECRET_BYTES:
            return key
    fault = (
        f"must be {_SECRET_BYTES} or more bytes in base64" if secret else "is not set, and a webhook is signed with it"
    )
    raise LayerFDRError(
        f'LAYERFDR_WEBHOOK_SECRET {fault}. Make one with `echo "whsec_$(openssl rand -base64 32)"`, and give it to '
        "the receiver too"
    )
