"""What Faust's side knows of the worker."""

from collections.abc import Mapping
from typing import Any, Protocol

from layerfdr.streaming.kafka.connection import Connection
from layerfdr.streaming.worker.spans import Inbox


class Owner(Protocol):
    """The worker, as Faust's side sees it."""

    def inboxes(self) -> Mapping[int, Inbox]: ...
    def assign(self, partitions: set[int], generation: int) -> None: ...
    def fail(self, error: BaseException) -> None: ...


class Host(Protocol):
    """The Faust app, as its consumer sees it."""

    owner: Owner
    connection: Connection
    session_timeout: float
    member_id: str
    conf: Any
    assignor: Any
