"""Watches the cluster and the lanes, so that a worker makes progress or says why not."""

import logging
import threading
import time
from collections.abc import Callable
from math import nan

from layerfdr.streaming.commit.deployment import Deployment
from layerfdr.streaming.kafka.cluster import Unavailable
from layerfdr.streaming.worker.lane import Lane
from layerfdr.streaming.worker.topic_checks import TopicChecks

log = logging.getLogger(__name__)

_INTERVAL = 2.0
#: Longer than a commit's deadline, after which a lane starts again by itself.
_STUCK_AFTER = 45.0
_REPEAT_AFTER = 30.0


class Watchdog(threading.Thread):
    def __init__(
        self,
        deployment: Deployment,
        lanes: Callable[[], list[Lane] | None],
        fail: Callable[[BaseException], None],
        session_timeout: float,
    ) -> None:
        """`lanes` gives None while the worker waits for an assignment."""
        super().__init__(name="watchdog", daemon=True)
        self._deployment, self._lanes, self._fail = deployment, lanes, fail
        self._session_timeout = session_timeout
        self.topic_checks = TopicChecks(deployment)
        self._outage: Unavailable | None = None
        self._reachable_since = self._last_assigned = time.monotonic()
        self._last_warning = float("-inf")
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def why_not_ready(self) -> str | None:
        if self._outage:
            return f"Kafka at {self._deployment.cluster.connection.bootstrap} is unavailable ({self._outage})"
        if (lanes := self._lanes()) is None:
            return "waiting for the consumer group to assign partitions"
        for lane in lanes:
            if lane.failed or lane.checkpoint is None:
                return f"partition {lane.partition} is {lane.activity}"
        return self.why_stuck()

    def why_stuck(self) -> str | None:
        """A worker that waits for an absent broker is not stuck: restarting it would not help."""
        if self._outage:
            return None
        lanes = self._lanes()
        waits = [(lane.progressed, f"partition {lane.partition} has been {lane.activity}") for lane in lanes or ()]
        allowed = _STUCK_AFTER
        if lanes is None:
            waits.append((self._last_assigned, "the worker has been waiting for its consumer group"))
            allowed += self._session_timeout  # for which the group waits for a member that has died
        for since, what in waits:
            if (seconds := time.monotonic() - max(since, self._reachable_since)) > allowed:
                return f"{what} for {seconds:.0f} s"
        return None

    def run(self) -> None:
        try:
            while not self._stopping.wait(_INTERVAL):
                self._check()
        except Exception as error:
            self._fail(error)

    def _check(self) -> None:
        if self._lanes() is not None:
            self._last_assigned = time.monotonic()
        try:
            self.topic_checks.run([lane for lane in self._lanes() or () if not lane.failed])
        except Unavailable as error:
            self._outage = error
            self.topic_checks.blocked = dict.fromkeys(self.topic_checks.blocked, nan)  # unknown, rather than old
        else:
            if self._outage:
                log.info("Kafka is back")
                self._outage, self._reachable_since, self._last_warning = (None, time.monotonic(), float("-inf"))
        trouble = f"{self.why_not_ready()}; waiting for it" if self._outage else self.why_stuck()
        if trouble and not self._stopping.is_set() and time.monotonic() - self._last_warning > _REPEAT_AFTER:
            log.warning(trouble)
            self._last_warning = time.monotonic()
