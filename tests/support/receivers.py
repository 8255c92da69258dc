"""Real servers on loopback, for `notify` to deliver to."""

import base64
import email
import email.policy
import json
import socket
import threading
import time
from collections import namedtuple
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from standardwebhooks import Webhook

SECRET = "whsec_" + base64.b64encode(b"a secret of thirty-two bytes....").decode()
#: In each URL's path, as a service's token would be.
TOKEN = "t0kenInThePath"

Request = namedtuple("Request", "time path headers body status")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


class Receiver:
    """It answers 200, unless `replies` has more. Each of those is a status, (status, headers), or a function."""

    def __init__(self):
        self.requests, self.replies, self.port = [], [], 0

    def __enter__(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                reply = receiver.replies.pop(0) if receiver.replies else 200
                reply = reply() or 200 if callable(reply) else reply
                status, headers = reply if isinstance(reply, tuple) else (reply, {})
                receiver.requests.append(Request(time.monotonic(), self.path, dict(self.headers), body, status))
                answer = b"ok" if status == 200 else f"no such page: {self.path}".encode()
                with suppress(ConnectionError):
                    self.send_response(status)
                    for header in {**headers, "Content-Length": len(answer)}.items():
                        self.send_header(*header)
                    self.end_headers()
                    self.wfile.write(answer)

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self.port = self._server.server_port
        self.url, self.chat_url = (f"{scheme}://127.0.0.1:{self.port}/{TOKEN}" for scheme in ("http", "json"))
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()

    @contextmanager
    def down(self):
        self.__exit__()
        try:
            yield
        finally:
            self.__enter__()

    @property
    def taken(self):
        return [request for request in self.requests if request.status == 200]

    def verified(self):
        """The webhooks that it took. It raises if a signature is wrong."""
        return [Webhook(SECRET).verify(request.body, request.headers) for request in self.taken]

    def messages(self):
        return [json.loads(request.body) for request in self.taken]


class MailServer:
    """It takes each mail, unless `replies` has more answers for a recipient."""

    def __init__(self):
        self.mails, self.replies = [], []
        self._controller = Controller(self, "127.0.0.1", free_port(), ready_timeout=60, server_hostname="localhost")
        self.url = f"mailto://127.0.0.1:{self._controller.port}?from=layerfdr@example.com&to=owner@example.com"

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *exception):
        self._controller.stop()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.replies:
            return self.replies.pop(0)
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"
