"""GET requests to a platform's REST API, with retries. The key goes to that one server, and into no message."""

import json
import re
import time
from collections.abc import Callable, Mapping
from typing import ClassVar, TypeVar
from urllib.parse import urlencode, urlsplit

import msgspec

from layerfdr.common.http_client import HttpClient, NoReply
from layerfdr.errors import LayerFDRError

Reply = TypeVar("Reply")

#: Seconds between the attempts at a request that has failed.
RETRY_PAUSES = (1.0, 3.0)
#: Requests are counted by the minute, so a few waits are enough unless someone else is using the key.
_MOST_WAITS, _LONGEST_WAIT, _USUAL_WAIT = 10, 120.0, 15.0
_MAX_REPLY_BYTES = 256 * 2**20


class Unreadable(LayerFDRError):
    """The platform gave no usable answer. A later round may get one."""


class Absent(Unreadable):
    """The platform has said that it does not have this."""


class Declined(Unreadable):
    """A 400: this request failed, and others may not."""


class Api:
    #: For messages: the platform's name, and the variable that holds its key.
    platform: ClassVar[str]
    key_variable: ClassVar[str]
    #: What the paths of its routes begin with, and an address as a user would give it.
    base_path: ClassVar[str]
    example_url: ClassVar[str]
    #: A 400 whose message begins with one of these is as good as a 404.
    absent_messages: ClassVar[tuple[str, ...]] = ()

    def __init__(self, url: str, key: str, timeout: float, note: Callable[[str], None]) -> None:
        self.url = self.checked_url(url, "--url")
        if not (key := key.strip()):
            raise LayerFDRError(f"set {self.key_variable} to a read-only secret key of {self.platform}'s")
        if not re.fullmatch(r"[!-~]+", key):
            raise LayerFDRError(f"{self.key_variable} has a space or a character that no key has")
        self._key, self._note, self._http = key, note, HttpClient(timeout, _MAX_REPLY_BYTES)
        self._key_has_worked = False

    @classmethod
    def checked_url(cls, url: str, flag: str) -> str:
        """No message repeats the URL, which may hold a secret."""
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.port != 0 and (parts.hostname or "").encode("idna")
        except ValueError:
            usable = False
        if not usable or not re.fullmatch(r"[!-~]{1,300}", url):
            raise LayerFDRError(f"{flag} must be an http:// or https:// address, such as {cls.example_url}")
        if "@" in parts.netloc or "?" in url or "#" in url:
            raise LayerFDRError(f"{flag} must have no login, query or fragment; the key goes in {cls.key_variable}")
        return url.rstrip("/")

    def get(self, path: str, shape: type[Reply], **query: int) -> Reply:
        url = f"{self.url}{self.base_path}{path}" + (f"?{urlencode(query)}" if query else "")
        body = self._patiently(url)
        try:
            # Unlike msgspec's, this decoder takes the half of an emoji that JavaScript can leave in a name.
            return msgspec.convert(json.loads(body), shape)
        except msgspec.ValidationError as error:
            cause = self._quoted(str(error))
            raise Unreadable(f"{url} did not answer as {self.platform}'s API does: {cause}") from None
        except (ValueError, RecursionError):
            raise Unreadable(
                f"{url} answered with {_kind_of(body)}. --url must name {self.platform}'s API, such as "
                f"{self.example_url}, and not its web app or a login page"
            ) from None

    def _patiently(self, url: str) -> bytes:
        pauses, waits = list(RETRY_PAUSES), 0
        while True:
            try:
                status, headers, body, is_cut = self._http.request("GET", url, {"Authorization": f"Bearer {self._key}"})
            except NoReply as error:
                failure = f"cannot read {url}: {self._cause(error)}"
            else:
                if is_cut:
                    raise Unreadable(f"{url} answered with more than {_MAX_REPLY_BYTES // 2**20} MiB")
                if status == 200:
                    self._key_has_worked = True
                    return body
                if status == 429 and (waits := waits + 1) <= _MOST_WAITS:
                    seconds = _wait_in(headers)
                    self._note(f"{self.platform}'s rate limit is reached; waiting {seconds:g} s")
                    time.sleep(seconds)
                    continue
                failure = f"{url} answered {status}: {(message := self._message_in(body))}"
                if status == 404 or (status == 400 and message.startswith(self.absent_messages)):
                    raise Absent(failure)
                if status < 500:
                    raise self._error_for(status, headers, failure)
            if not pauses:
                raise Unreadable(failure)
            time.sleep(pauses.pop(0))

    def _error_for(self, status: int, headers: Mapping[str, str], failure: str) -> LayerFDRError:
        if status in (401, 403):  # a server may also answer so when it fails to look the key up
            kind = Unreadable if self._key_has_worked else LayerFDRError
            return kind(f"{self.platform} refused the key in {self.key_variable}; {failure}")
        if 300 <= status < 400:
            where = self._quoted(headers.get("Location", "").partition("?")[0])
            return Unreadable(
                f"{self.url} redirects to {where!r}. No redirect is followed, so that the key goes nowhere else; "
                "give the API's own address as --url"
            )
        return Declined(failure) if status == 400 else Unreadable(failure)

    def _cause(self, error: NoReply) -> str:
        return f"no answer within {self._http.timeout:g} s (--timeout)" if error.timed_out else self._quoted(str(error))

    def _message_in(self, body: bytes) -> str:
        try:
            return self._quoted(str(json.loads(body)["message"]))
        except (ValueError, LookupError, TypeError, RecursionError):
            return _kind_of(body)

    def _quoted(self, text: str) -> str:
        """Whatever a server says passes through here, since it may echo the request."""
        return text.replace(self._key, "(the key)")[:200]


def _kind_of(body: bytes) -> str:
    if not body.strip():
        return "an empty body"
    return "an HTML page" if body.lstrip().startswith(b"<") else "text that is not the API's JSON"


def _wait_in(headers: Mapping[str, str]) -> float:
    for name in ("Retry-After", "RateLimit-Reset"):
        if re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", seconds := headers.get(name, "").strip()):
            return min(max(float(seconds), 1.0), _LONGEST_WAIT)
    return _USUAL_WAIT
