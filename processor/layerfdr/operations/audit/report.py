"""What an audit found."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

Kind = Literal["missing", "extra", "repeated", "altered", "reordered"]

FORMAT = 1


@dataclass
class Finding:
    """The first record that differs, in one session's decisions, dead letters or forwarded records."""

    kind: Kind
    record: Literal["decision", "dead letter", "forwarded record"]
    #: None for a record that names no session.
    session: str | None
    detail: str
    #: Where the record stands; for a missing one, where its input stands.
    topic: str
    partition: int
    offset: int
    id: str | None = None
    seq: int | None = None
    experiment: str | None = None
    #: Whether it is missing from the end, so that appending it would do.
    repairable: bool = False


@dataclass
class SessionReport:
    session: str
    decisions: int
    discoveries: int
    #: SHA-256 over the id of each replayed discovery with a 0xFF after it, in order, then the count of decisions.
    #: An experiment's name and a 0xFE stand before the id of each of its discoveries.
    digest: str


@dataclass
class Report:
    inputs: int = 0
    #: How many of each were found as the replay gives them.
    decisions: int = 0
    dead_letters: int = 0
    forwarded: int = 0
    #: Outputs that the input calls for, and that the workers have not reached yet.
    lag: int = 0
    sessions: list[SessionReport] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    cannot_tell: str | None = None

    @property
    def result(self) -> str:
        return "cannot_tell" if self.cannot_tell else "differs" if self.findings else "agrees"

    @property
    def exit_status(self) -> int:
        return ("agrees", "differs", "cannot_tell").index(self.result)

    def to_dict(self) -> dict[str, Any]:
        return {"schema": FORMAT, "result": self.result, **asdict(self)}
