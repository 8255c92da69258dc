"""What each format makes of a record, so that a replay gives every record the outcome that it first had.

The code is written for the newest format. `_CHANGES` lists what each format has changed, and the `Meaning` of an
older one undoes the changes that came after it. To change what a record means, add to the newest entry.
"""

from dataclasses import dataclass

from layerfdr.engine.records import Experiment, Hypothesis, Record, Unusable, unwrap
from layerfdr.engine.records.kinds import Rule, Waived
from layerfdr.engine.versions import FORMAT
from layerfdr.errors import Refusal


@dataclass(frozen=True)
class Changes:
    #: What a format takes that the one before it refused.
    record_types: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    #: What it holds `experiment` records to, where the one before it did not. The code asks `Experiment.obeys`.
    rules: tuple[Rule, ...] = ()


_CHANGES = {
    2: Changes(record_types=("experiment",), methods=("portfolio",), settings=("learn",)),
    3: Changes(
        record_types=("plan", "look", "retract"),
        settings=("earn_first", "learned"),
        rules=("always_valid_evidence", "fixed_sides", "bare_stop_opens_nothing"),
    ),
}


class Meaning:
    def __init__(self, format: int) -> None:
        self.format = format
        self._later = [changes for number, changes in _CHANGES.items() if number > format]
        self._waived = Waived(frozenset(rule for later in self._later for rule in later.rules))

    def reread(self, record: Record, value: bytes | None) -> Record:
        """As this format would have parsed the value that gives `record` today."""
        if type(record) is Hypothesis or not record.session:
            return record
        fields = unwrap(value)
        kind = fields.get("type")
        for later in self._later:
            if kind in later.record_types:
                return Unusable(record.session, Refusal("invalid_field", f"format {self.format} has no {kind} records"))
            if kind == "open" and (fields.get("method") in later.methods or fields.keys() & later.settings):
                refusal = Refusal("invalid_settings", f"format {self.format} lacks this method, or one of its settings")
                return Unusable(record.session, refusal, is_open=True)
        if type(record) is Experiment:
            record.waived = self._waived
        return record


MEANINGS = {format: Meaning(format) for format in range(1, FORMAT + 1)}
