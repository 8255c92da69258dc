"""An OIDC token server on loopback, over TLS, whose signed tokens a broker checks against its key set."""

import base64
import json
import ssl
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import trustme
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

CLIENT, SECRET, SCOPE = "admin", "hunter2+/=", "kafka write"


def _encoded(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class TokenServer(ThreadingHTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert("127.0.0.1").configure_cert(context)
        self.socket = context.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.url, self.authority = f"https://127.0.0.1:{self.server_port}/token", authority.cert_pem.bytes().decode()
        self._key, self.key_set = rsa.generate_private_key(65537, 2048), folder / "keys.json"
        modulus = _encoded(self._key.public_key().public_numbers().n.to_bytes(256))
        self.key_set.write_text(json.dumps({"keys": [{"kty": "RSA", "kid": "1", "n": modulus, "e": "AQAB"}]}))
        self.reset()

    def reset(self):
        self.seconds, self.audience, self.secret = 600, "kafka", SECRET
        #: A status and a body, to give whatever is asked.
        self.answer = None
        #: Whether aiokafka asked, the token, and its expiry.
        self.issued = []

    def handle_error(self, request, address):
        """A client that distrusts the certificate hangs up."""

    def issue(self, to_aiokafka):
        now = int(time.time())
        claims = {"sub": CLIENT, "iss": "test", "aud": self.audience, "iat": now, "exp": now + self.seconds}
        signed = ".".join(_encoded(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "1"}, claims))
        token = f"{signed}.{_encoded(self._key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))}"
        self.issued.append((to_aiokafka, token, claims["exp"]))
        return token

    @contextmanager
    def running(self):
        threading.Thread(target=self.serve_forever, daemon=True).start()
        with self:
            yield self
            self.shutdown()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        status, body = self.server.answer or self._reply(form)
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _reply(self, form):
        """A careless server: its refusal repeats the credentials."""
        login = self.headers["Authorization"].removeprefix("Basic ")
        if (given := base64.b64decode(login).decode()) != f"{CLIENT}:{self.server.secret}":
            return 401, json.dumps({"error": "invalid_client", "error_description": f"{given} {login}"}).encode()
        if form != {"grant_type": ["client_credentials"], "scope": [SCOPE]}:
            return 400, b'{"error": "invalid_scope"}'
        token = self.server.issue(self.headers.get("User-Agent") == "layerfdr")
        return 200, json.dumps({"access_token": token, "token_type": "Bearer"}).encode()

    def log_message(self, *arguments):
        pass
