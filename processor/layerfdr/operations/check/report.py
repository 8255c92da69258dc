"""What a check finds."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

Status = Literal["ok", "warning", "danger", "unknown"]


@dataclass(frozen=True)
class Finding:
    status: Status
    detail: str
    remedy: str | None = None
    #: The topics, brokers or ids that it is about.
    subjects: tuple[str, ...] = ()
    check: str = ""


def about(subject: str, status: Status, detail: str, remedy: str) -> Finding:
    return Finding(status, detail, remedy, (subject,))


@dataclass
class Report:
    findings: list[Finding] = field(default_factory=list)
    cannot_look: str | None = None

    def add(self, check: str, findings: Iterable[Finding]) -> None:
        """Findings that differ only in their subject are merged."""
        subjects: dict[Finding, list[str]] = {}
        for finding in findings:
            subjects.setdefault(replace(finding, subjects=(), check=check), []).extend(finding.subjects)
        self.findings += [replace(finding, subjects=tuple(names)) for finding, names in subjects.items()]

    def count(self, status: Status) -> int:
        return sum(finding.status == status for finding in self.findings)

    @property
    def exit_status(self) -> int:
        return 2 if self.cannot_look else int(self.count("danger") > 0)

    def to_dict(self) -> dict[str, Any]:
        return {
            "verdict": ("ok", "danger", "cannot_look")[self.exit_status],
            "cannot_look": self.cannot_look,
            "findings": [{"check": finding.check} | asdict(finding) for finding in self.findings],
        }
