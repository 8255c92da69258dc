"""A session's register of experiments: those that run, the memos of those that have ended, and the room they take."""

from collections.abc import Iterable, Sequence
from operator import attrgetter

import msgspec

from layerfdr.common.limits import MAX_DECISION_BYTES, MAX_UNDECIDED
from layerfdr.engine.memos import Ended
from layerfdr.engine.running import Running
from layerfdr.errors import Refusal, shown
from layerfdr.stats.procedure import Procedure
from layerfdr.stats.settings import Settings

#: What a decision takes, and each layer in it, besides names and meta.
_FIXED_BYTES, _LAYER_BYTES = 400, 130
_json = msgspec.json.Encoder().encode


class Register:
    __slots__ = (
        "_decision_bytes",
        "_held",
        "ended",
        "journal",
        "procedure",
        "running",
        "session",
        "settings",
        "started",
        "verdicts",
    )

    def __init__(self, session: str, settings: Settings, procedure: Procedure) -> None:
        self.session, self.settings, self.procedure = session, settings, procedure
        self.started = 0
        #: In the order of their starts.
        self.running: dict[str, Running] = {}
        #: The memos of the others. A worker keeps these on disk, and puts here only those that a batch names.
        self.ended: dict[str, bytes] = {}
        #: If a store has put a mapping here: by number, the experiments that have run and had a record since.
        self.journal: dict[int, Running] | None = None
        #: How many variants have each verdict now.
        self.verdicts: dict[str, int] = {}
        self._held = self._decision_bytes = 0

    def resume(self, stored: Iterable[Running]) -> None:
        for running in sorted(stored, key=attrgetter("number")):
            self.running[running.name] = running
            self._held += running.held
            self._decision_bytes += running.decision_bytes

    def knows(self, name: str) -> bool:
        return name in self.running or name in self.ended

    def add(self, running: Running, size: int) -> None:
        """It has the next number, and its decisions take at most `size` bytes."""
        self.started = running.number
        self.running[running.name] = running
        self.hold(running, len(running.ids), size)

    def note_change(self, running: Running) -> None:
        if self.journal is not None:
            self.journal[running.number] = running

    def end(self, running: Running, progress: float, fingerprint: int, memo: Ended) -> None:
        """`progress` and `fingerprint` are those of the record that ends it."""
        earlier = running.fingerprint if progress == running.progress else 0
        memo.progress, memo.fingerprints = progress, sorted({fingerprint, earlier} - {0})
        self.ended[running.name] = memo.pack()
        del self.running[running.name]
        self.hold(running, -len(running.late), -running.decision_bytes)

    def count_verdict(self, verdict: str, replaced: str | None) -> None:
        self.verdicts[verdict] = self.verdicts.get(verdict, 0) + 1
        if replaced:
            self.verdicts[replaced] -= 1

    def repeated_size(self, name: str, shared_groups: Sequence[str | None], decisions: int) -> int:
        """The most that an experiment's decisions can take of what they all have. An empty one counts as one."""
        layers = self.settings.all_layers
        each = _FIXED_BYTES + _LAYER_BYTES * len(layers)
        each += len(_json((self.session, name, layers, layers, shared_groups)))
        return each * max(decisions, 1)

    def check_room(self, hypotheses: int, size: int) -> None:
        if self._held + hypotheses > MAX_UNDECIDED:
            raise Refusal(
                "too_large",
                f"the session would have {self._held + hypotheses:,} undecided hypotheses; the limit is "
                f"{MAX_UNDECIDED:,}. Stop the experiments that are over",
            )
        if self._decision_bytes + size > MAX_DECISION_BYTES:
            raise Refusal(
                "too_large",
                f"the decisions of the session's running experiments could take more than "
                f"{MAX_DECISION_BYTES // 2**20} MiB, which is the limit. Shorten names and meta, or stop the "
                "experiments that are over",
            )

    def hold(self, running: Running, hypotheses: int, size: int) -> None:
        """Count this much more, or less, towards the limits."""
        self._held += hypotheses
        self._decision_bytes += size
        running.reserve(size)


def of_the_other_kind(name: str, planned: bool) -> Refusal:
    began = "a plan, so it takes only looks" if planned else "an `experiment` record, so it has no plan and no verdicts"
    return Refusal("conflicting_id", f"experiment {shown(name)} began with {began}")
