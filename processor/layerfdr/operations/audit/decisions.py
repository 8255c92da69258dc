"""Comparing one partition's decisions with the replay's, a batch at a time."""

from collections import Counter, defaultdict, deque
from math import isclose
from typing import Any

from msgspec.json import decode  # as the engine does: orjson refuses the huge integers that `meta` may hold

from layerfdr.errors import shown
from layerfdr.operations.audit.report import Finding, Kind, Report
from layerfdr.streaming.formats.raw import Raw

#: Another CPU may round a level, a wealth or a computed p-value differently in its last digits.
_ROUNDED = ("level", "wealth", "p_value", "raw_p_value")
_TOLERANCE = 1e-9


class DecisionComparison:
    """Equal bytes in the same order need no more work. All else is matched up session by session."""

    def __init__(self, report: Report, topic: str, partition: int, input_topic: str) -> None:
        self._report, self._topic, self._partition, self._input_topic = report, topic, partition, input_topic
        self._expected: dict[bytes, deque[bytes]] = defaultdict(deque)
        self._found: dict[bytes, deque[Raw]] = defaultdict(deque)
        self._findings: dict[bytes, Finding] = {}
        self._last_match: bytes | None = None
        #: Once the topic has ended: how many more decisions each session is due.
        self._due: Counter[bytes] = Counter()

    def compare(self, expected: list[tuple[bytes, bytes]], found: list[Raw], topic_ended: bool) -> None:
        if not (self._expected or self._found or self._findings) and expected == [raw[1:3] for raw in found]:
            self._report.decisions += len(found)
            self._last_match = expected[-1][1] if expected else self._last_match
            return
        for key, value in expected:
            if key not in self._findings:
                self._expected[key].append(value)
        for raw in found:
            if finding := self._findings.get(raw[1] or b""):
                self._look_for_late(finding, raw)
            else:
                self._found[raw[1] or b""].append(raw)
        for key in self._expected.keys() & self._found.keys():
            self._match(key)
        if topic_ended:  # nothing more can match, so one of each session is enough to keep
            for key, queue in self._expected.items():
                self._due[key] += len(queue) - 1
                self._expected[key] = deque([queue[0]])

    def _match(self, key: bytes) -> None:
        expected, found = self._expected[key], self._found[key]
        while expected and found:
            value, raw = expected.popleft(), found.popleft()
            if value != raw[2] and (finding := self._difference(decode(value), raw)):
                self._findings[key] = finding
                for later in found:
                    self._look_for_late(finding, later)
                expected.clear()
                found.clear()
            else:
                self._report.decisions += 1
                self._last_match = max(self._last_match or value, value, key=_input_offset)
        if not expected:
            del self._expected[key]
        if not found:
            del self._found[key]

    def _difference(self, wanted: dict[str, Any], raw: Raw) -> Finding | None:
        got = _fields(raw)
        if not (changes := _changes(wanted, got)):
            return None
        seq, name = got.get("seq"), wanted["session"]
        is_same_id = (got.get("experiment"), got.get("id")) == (wanted.get("experiment"), wanted["id"])
        # One variant can have several verdicts, so its id alone does not tell which this is.
        if is_same_id and (seq == wanted["seq"] or got.get("verdict") == wanted.get("verdict")):
            return self._at("altered", name, raw, "; ".join(changes[:3]))
        if type(seq) is int and seq > wanted["seq"]:
            return self._missing(wanted, f"seq {seq} is in its place")
        kind: Kind = "repeated" if type(seq) is int and seq < wanted["seq"] else "extra"
        return self._at(kind, name, raw, f"seq {wanted['seq']} (id {shown(wanted['id'])}) was due here")

    def _look_for_late(self, finding: Finding, raw: Raw) -> None:
        got = _fields(raw) if finding.kind == "missing" else {}
        if got and (got.get("experiment"), got.get("id"), got.get("seq")) == (
            finding.experiment,
            finding.id,
            finding.seq,
        ):
            finding.kind, finding.topic, finding.offset = "reordered", self._topic, raw[0]

    def finish(self, checkpoint: int, decided: dict[bytes, int]) -> None:
        """A decision not found is lag, unless the checkpoint or a later decision shows that its input was processed."""
        passed = max(checkpoint, _input_offset(self._last_match) if self._last_match else 0)
        for key, (value, *rest) in self._expected.items():
            if _input_offset(value) < passed:
                self._findings[key] = self._missing(decode(value), "the worker has passed its input")
                self._findings[key].repairable = True
            else:
                self._report.lag += 1 + len(rest) + self._due[key]
        for key, (raw, *_) in self._found.items():
            got = _fields(raw)
            seq, name = got.get("seq"), key.decode(errors="replace") or _text(got.get("session"))
            if type(seq) is int and 0 < seq <= decided.get(key, 0):
                self._findings[key] = self._at("repeated", name, raw, "this seq had its decision already")
            else:
                cause = "no input calls for it" if key in decided else "its session has no input in this partition"
                self._findings[key] = self._at("extra", name, raw, cause)
        self._report.findings += self._findings.values()

    def _at(self, kind: Kind, session: str | None, raw: Raw, detail: str) -> Finding:
        got = _fields(raw)
        id, seq = _text(got.get("id")), got["seq"] if type(got.get("seq")) is int else None
        where = self._topic, self._partition, raw[0]
        return Finding(kind, "decision", session, detail, *where, id, seq, _text(got.get("experiment")))

    def _missing(self, wanted: dict[str, Any], detail: str) -> Finding:
        where = self._input_topic, self._partition, wanted["source"]["offset"]
        which = wanted["id"], wanted["seq"], wanted.get("experiment")
        return Finding("missing", "decision", wanted["session"], detail, *where, *which)


def _input_offset(decision: bytes) -> int:
    return int(decode(decision)["source"]["offset"])


def _text(value: object) -> str | None:
    return value if isinstance(value, str) else None


def _fields(raw: Raw) -> dict[str, Any]:
    try:
        fields = decode(raw[2] or b"")
    except (ValueError, RecursionError):
        return {}
    return fields if isinstance(fields, dict) else {}


def _same_interval(wanted: dict[str, Any], got: dict[str, Any]) -> bool:
    """An end may lie near 0, so its rounding is measured against the other end."""
    ends = [(wanted[name], got.get(name)) for name in ("low", "high")]
    if got.keys() != wanted.keys() or any(type(end) is not float for pair in ends for end in pair):
        return False
    slack = _TOLERANCE * max(abs(ours) for ours, _ in ends)
    return wanted["estimate"] == got["estimate"] and all(abs(ours - theirs) <= slack for ours, theirs in ends)


def _changes(wanted: Any, got: Any, path: tuple[str, ...] = ()) -> list[str]:
    if isinstance(wanted, dict) and isinstance(got, dict):
        if path == ("effect",) and _same_interval(wanted, got):
            return []
        return [
            change
            for name in {**wanted, **got}
            for change in _changes(wanted.get(name, ...), got.get(name, ...), (*path, name))
        ]
    if type(wanted) is float and type(got) in (int, float) and path[-1] in _ROUNDED and path[0] != "meta":
        same = isclose(wanted, got, rel_tol=_TOLERANCE)
    else:
        same = wanted == got and isinstance(wanted, bool) == isinstance(got, bool)
    texts = ["absent" if value is ... else shown(value) for value in (got, wanted)]
    return [] if same else [f"{'.'.join(path)} is {texts[0]}, not {texts[1]}"]
