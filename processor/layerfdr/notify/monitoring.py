"""The probes and the metrics of `notify`, over HTTP. They hold no URL, and no name that a sender chose."""

import logging
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from socketserver import ThreadingMixIn
from threading import Event, Thread
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, make_wsgi_app
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from layerfdr.errors import LayerFDRError
from layerfdr.notify.delivery import Delivery

log = logging.getLogger(__name__)

_LAG_SECONDS = 2.0
#: No single try takes this long.
_STUCK_SECONDS = 300.0


class Monitor(Collector):
    def __init__(self, deliveries: Sequence[Delivery]) -> None:
        self._deliveries = deliveries
        self._lags = dict.fromkeys(deliveries, 0)
        self._can_read = True
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(namespace="layerfdr", registry=self.registry)

    def is_healthy(self) -> bool:
        """A destination that is down does not count, since a restart would not help."""
        return all(time.monotonic() - each.heartbeat < _STUCK_SECONDS for each in self._deliveries)

    def is_ready(self) -> bool:
        return self._can_read and all(each.is_following and not each.is_down for each in self._deliveries)

    def watch_lag(self, stop: Event) -> None:
        """In a thread of its own, so that the lag is known while a destination is down."""
        while not stop.wait(_LAG_SECONDS):
            try:
                self._lags |= {each: each.feed.lag() for each in self._deliveries if each.feed}
                self._can_read = True
            except (LayerFDRError, OSError) as error:
                if self._can_read:
                    log.warning("%s", error)
                self._can_read = False

    def collect(self) -> Iterator[Metric]:
        figures: list[tuple[Any, str, str, Callable[[Delivery], float]]] = [
            (CounterMetricFamily, "delivered", "Decisions delivered.", lambda each: each.delivered),
            (CounterMetricFamily, "failures", "Tries that failed.", lambda each: each.failures),
            (GaugeMetricFamily, "down", "1 from a failed try until one works.", lambda each: each.is_down),
            (GaugeMetricFamily, "lag_records", "Offsets or decisions not yet dealt with.", self._lags.__getitem__),
        ]
        for kind, name, meaning, value in figures:
            family = kind(f"layerfdr_notify_{name}", meaning, labels=["destination"])
            for each in self._deliveries:
                family.add_metric([each.destination.kind], value(each))
            yield family
        yield GaugeMetricFamily("layerfdr_notify_ready", "1 while /readyz passes.", self.is_ready())
        yield GaugeMetricFamily("layerfdr_notify_healthy", "1 while /healthz passes.", self.is_healthy())

    def answer(self, request: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        """A WSGI application."""
        if request["PATH_INFO"] == "/metrics":
            return list(make_wsgi_app(self.registry)(request, start_response))
        probe = {"/healthz": self.is_healthy, "/readyz": self.is_ready}.get(request["PATH_INFO"])
        status = "404 Not Found" if not probe else "200 OK" if probe() else "503 Service Unavailable"
        start_response(status, [("Content-Type", "text/plain")])
        return [status.encode()]


class _QuietHandler(WSGIRequestHandler):
    timeout = 10

    def log_message(self, *arguments: Any) -> None:
        pass


@contextmanager
def monitored(deliveries: Sequence[Delivery], host: str, port: int) -> Iterator[None]:
    class Server(ThreadingMixIn, WSGIServer):
        daemon_threads = True
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *arguments: Any) -> None:
            log.debug("a request for a probe or the metrics failed", exc_info=True)

    try:
        server = Server((host, port), _QuietHandler)
    except OSError as error:
        raise LayerFDRError(f"cannot listen on {host}:{port} ({error.strerror}); choose another --http-port") from None
    monitor, stop = Monitor(deliveries), Event()
    server.set_app(monitor.answer)
    Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    Thread(target=monitor.watch_lag, args=(stop,), daemon=True).start()
    log.info("probes and metrics at http://%s:%d", host, server.server_port)
    try:
        yield
    finally:
        stop.set()
        server.shutdown()
        server.server_close()
