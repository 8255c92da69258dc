"""A message for each decision, to Slack, Teams, e-mail, or another service that Apprise knows.

Apprise tells only whether a message went out. To know why it did not, and how long to wait, this module watches the
HTTP replies that Apprise gets, and the errors that it logs. That log may hold secrets, so it goes no further.
"""

import logging
import re
import smtplib
import sys
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import apprise
import requests

from layerfdr.engine.decision import Decision
from layerfdr.errors import LayerFDRError
from layerfdr.notify.destinations.base import Destination, Down, Refused, fingerprint, http_failure
from layerfdr.notify.message import message

_TYPES = {
    "ship": apprise.NotifyType.SUCCESS,
    "safe": apprise.NotifyType.SUCCESS,
    "review": apprise.NotifyType.WARNING,
    "retracted": apprise.NotifyType.WARNING,
    "harm": apprise.NotifyType.FAILURE,
    "invalid": apprise.NotifyType.FAILURE,
}


class Chat(Destination):
    kind = "chat"
    pause = 1.0

    def __init__(self, url: str, dashboard: Callable[[], str | None]) -> None:
        _start_watching()
        self._apprise, self._dashboard = apprise.Apprise(), dashboard
        if not self._apprise.add(url):
            raise LayerFDRError(
                "Apprise cannot use the chat URL. Write it like slack://TOKEN_A/TOKEN_B/TOKEN_C or "
                "mailtos://user:password@example.com; `apprise --details` lists all the services"
            )
        if len(self._apprise) > 1:  # a retry for one would repeat the message at the others
            raise LayerFDRError("the chat URL names several services; run a notify for each, with its own --name")
        service: Any = self._apprise[0]
        service.optional = False  # or a failure would count as a delivery
        self.name, self.fingerprint = f"the chat ({service.service_name})", fingerprint(url)

    def deliver(self, decisions: Sequence[Decision]) -> None:
        (decision,) = decisions
        title, body = message(decision, self._dashboard())
        kind = _TYPES.get(decision.verdict or "", apprise.NotifyType.INFO)
        watching = _seen.set(seen := _Seen())
        try:  # declared as text, the body is escaped for each service
            sent = self._apprise.notify(body, title, notify_type=kind, body_format=apprise.NotifyFormat.TEXT)
        finally:
            _seen.reset(watching)
        if not sent:
            raise seen.failure()


@dataclass
class _Seen:
    """During one try."""

    #: A URL with several recipients has a reply for each: its status, and any `Retry-After`.
    replies: list[tuple[int, str | None]] = field(default_factory=list)
    error: BaseException | None = None

    def failure(self) -> Down | Refused:
        """A refusal comes first, since each further try would repeat the message at the other recipients."""
        if failures := [http_failure(*reply) for reply in self.replies if reply[0] >= 300]:
            return min(failures, key=lambda failure: isinstance(failure, Down))
        if code := _smtp_code(self.error):
            return (Refused if code >= 500 else Down)(f"the mail server answered {code}")
        if self.error:
            return Down(_in_words(self.error))
        cause = "the service did not take the message; check the URL's token and its channel or recipients"
        return Refused(cause) if self.replies else Down(cause)


_seen: ContextVar[_Seen | None] = ContextVar("seen", default=None)


class _NoteErrors(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if (seen := _seen.get()) and (error := sys.exception()):
            seen.error = error


@cache
def _start_watching() -> None:
    log = logging.getLogger("apprise")
    log.propagate = False
    log.setLevel(logging.DEBUG)  # at which it logs a mail server's refusal
    log.addHandler(_NoteErrors())
    for module in ("connection", "connectionpool", "poolmanager"):
        logging.getLogger(f"urllib3.{module}").addFilter(lambda record: _seen.get() is None)
    send = requests.Session.send

    def watched(session: requests.Session, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        reply = send(session, request, **options)
        if seen := _seen.get():
            seen.replies.append((reply.status_code, reply.headers.get("Retry-After")))
        return reply

    requests.Session.send = watched  # type: ignore[method-assign, assignment]


def _smtp_code(error: BaseException | None) -> int | None:
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        return min(code for code, _ in error.recipients.values())
    return error.smtp_code if isinstance(error, smtplib.SMTPResponseException) and error.smtp_code > 0 else None


def _in_words(error: BaseException) -> str:
    """The system's words, or the error's class: its own message may repeat the URL."""
    while (inner := error.__cause__ or error.__context__) and not getattr(error, "strerror", None):
        error = inner
    return getattr(error, "strerror", None) or re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(error).__name__).lower()
