"""The guards of a request that carries a secret, against real servers on loopback."""

import base64
import gzip
import logging
import select
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trustme
import urllib3

from layerfdr.common.http_client import HttpClient, NoReply

SECRET = {"Authorization": "Bearer hush"}
OK = b"HTTP/1.0 200 OK\r\n\r\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        with suppress(OSError):
            for piece in self.server.pieces:
                self.wfile.write(piece)
                self.server.closing.wait(self.server.pause)

    def do_CONNECT(self):
        self.server.requests.append((self.path, self.headers))
        with socket.create_connection(("127.0.0.1", int(self.path.split(":")[1]))) as far, suppress(OSError):
            self.wfile.write(OK)
            other = {far: self.connection, self.connection: far}
            while (ready := select.select(list(other), [], [], 10)[0]) and (data := ready[0].recv(65536)):
                other[ready[0]].sendall(data)


@pytest.fixture
def serve(monkeypatch):
    for name in ("http_proxy", "https_proxy", "no_proxy"):
        monkeypatch.setenv(name, "")

    def start(*pieces, pause=0, authority=None, name="127.0.0.1"):
        server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.pieces, server.pause, server.requests, server.closing = pieces, pause, [], threading.Event()
        server.host = f"127.0.0.1:{server.server_port}"
        server.url = f"{'https' if authority else 'http'}://{server.host}"
        if authority:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            authority.issue_cert(name).configure_cert(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        stack.callback(server.shutdown)
        stack.callback(server.closing.set)
        return server

    with ExitStack() as stack:
        yield start


def get(url, timeout=10, **options):
    return HttpClient(timeout, 1000, **options).request("GET", url, SECRET)


def trusting(authority):
    return ssl.create_default_context(cadata=authority.cert_pem.bytes().decode())


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_handed_back(serve, status):
    other = serve(OK)
    response = get(serve(f"HTTP/1.0 {status} Moved\r\nlocation: {other.url}\r\n\r\n".encode()).url)
    assert (response.status, response.headers["Location"], other.requests) == (status, other.url, [])


@pytest.mark.parametrize(("size", "is_cut"), [(1000, False), (1001, True), (10**7, True)])
def test_a_body_is_cut_at_the_limit(serve, size, is_cut):
    assert get(serve(OK, b"x" * size).url)[2:] == (b"x" * 1000, is_cut)


def test_a_packed_body_stays_packed(serve):
    packed = gzip.compress(b"x" * 10**5)
    assert get(serve(b"HTTP/1.0 200 OK\r\nContent-Encoding: gzip\r\n\r\n", packed).url).body == packed


@pytest.mark.parametrize(("pieces", "pause"), [([b""], 30), ([OK, *[b"x"] * 600], 0.05)], ids=["silent", "dripping"])
def test_a_slow_server_is_given_up(serve, pieces, pause):
    with pytest.raises(NoReply) as error:
        get(serve(*pieces, pause=pause).url, timeout=0.2)
    assert error.value.timed_out


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nx", "the reply broke off"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n9\r\nx", "IncompleteRead"),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 1, 2\r\n\r\nx", "InvalidHeader"),
        (b"", "closed connection"),
        (b"SSH-2.0\r\n", "SSH-2.0"),
    ],
)
def test_a_broken_reply_is_named_and_not_asked_for_again(serve, reply, cause):
    server = serve(reply)
    with pytest.raises(NoReply, match=cause) as error:
        get(f"{server.url}/hush")
    assert (len(server.requests), error.value.timed_out, "hush" in str(error.value)) == (1, False, False)


def test_only_a_trusted_server_of_that_name_is_sent_anything(serve, monkeypatch, tmp_path):
    authority = trustme.CA()
    server, misnamed = serve(OK, authority=authority), serve(OK, authority=authority, name="other.example")
    for url, trusted in ((server.url, None), (server.url, trusting(trustme.CA())), (misnamed.url, trusting(authority))):
        with pytest.raises(NoReply, match="certificate verify failed"):
            get(url, trusted=trusted)
    assert server.requests == misnamed.requests == []
    assert get(server.url, trusted=trusting(authority)).status == 200
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert get(server.url).status == 200


@pytest.mark.parametrize("scheme", ["http://", "https://", ""])
def test_https_goes_through_a_proxy_that_cannot_read_it(serve, monkeypatch, scheme):
    authority = trustme.CA()
    server, proxy = serve(OK, b"yes", authority=authority), serve()
    monkeypatch.setenv("https_proxy", f"{scheme}me:p%40ss/%C3%A9@{proxy.host}")
    assert get(server.url, trusted=trusting(authority)).body == b"yes"
    ((target, to_proxy),), ((_, to_server),) = proxy.requests, server.requests
    assert (target, to_proxy["Authorization"], to_server["Proxy-Authorization"]) == (server.host, None, None)
    assert base64.b64decode(to_proxy["Proxy-Authorization"].split()[1]).decode() == "me:p@ss/é"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert (get(server.url, trusted=trusting(authority)).body, len(proxy.requests)) == (b"yes", 1)


def test_plain_http_goes_through_a_proxy_only_if_that_is_asked_for(serve, monkeypatch):
    server, proxy = serve(OK, b"server"), serve(OK, b"proxy")
    monkeypatch.setenv("http_proxy", proxy.url)
    assert [get(server.url, proxy_in_the_clear=given).body for given in (False, True)] == [b"server", b"proxy"]


@pytest.mark.parametrize("proxy", ["http://me:hush@127.0.0.1:port", "socks5://me:hush@127.0.0.1:1", "http://"])
def test_a_proxy_that_cannot_be_used_is_named_without_its_password(serve, monkeypatch, proxy):
    server = serve(OK)
    monkeypatch.setenv("http_proxy", proxy)
    with pytest.raises(NoReply, match=r"^its address, or the proxy's, cannot be used$"):
        get(server.url, proxy_in_the_clear=True)
    assert server.requests == []


def test_nothing_is_logged_but_a_programs_own_requests(serve, caplog):
    server = serve(b"HTTP/1.0 200 OK\r\nBearer hush\r\n\r\n")
    with caplog.at_level(logging.DEBUG):
        get(f"{server.url}/hush")
        assert caplog.text == ""
        urllib3.request("GET", f"{server.url}/theirs")
        assert "/theirs" in caplog.text


def test_the_library_is_loaded_only_for_a_request():
    check = "import sys, layerfdr.client, layerfdr.sources.growthbook.api; print('urllib3' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check]) == b"False\n"
