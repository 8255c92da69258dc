"""The input records, once parsed."""

from typing import Annotated, Any, Literal

import msgspec

from layerfdr.common.limits import MAX_NAME_BYTES
from layerfdr.errors import Refusal
from layerfdr.stats.evidence import Alternative
from layerfdr.stats.settings import Settings
from layerfdr.stats.verdicts import Direction, Role


class Hypothesis(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """The types are checked here; the values are checked by the session, which knows what it needs."""

    session: str
    id: str
    p_value: float | None = None
    groups: dict[str, str] = {}  # msgspec copies it
    z: float | None = None
    estimate: float | None = None
    std_error: float | None = None
    e_value: float | None = None
    alternative: Alternative = "two-sided"
    layer_p_values: dict[str, float] | None = None
    meta: Any = None
    type: Literal["hypothesis"] = "hypothesis"
    #: Why each group that has no usable name was left out. That only matters if its layer exists.
    unusable_groups: "Refusals | None" = None


class Refusals:
    """A class that JSON cannot spell, so that no sender can fill the field."""

    def __init__(self, by_layer: dict[str, Refusal]) -> None:
        self.by_layer = by_layer


#: A name that is surely within the limit. A longer one is measured in bytes, on the slower way from the fields.
_Name = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_NAME_BYTES // 4)]


class Result(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """One hypothesis in an experiment's record, with or without evidence."""

    id: _Name
    p_value: float | None = None
    groups: dict[str, _Name] = {}
    z: float | None = None
    estimate: float | None = None
    std_error: float | None = None
    e_value: float | None = None
    #: None if this record does not say.
    alternative: Alternative | None = None
    weight: float | None = None
    meta: Any = None
    unusable_groups: Refusals | None = None


class Experiment(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """An experiment's start, or a look at it. As with a hypothesis, the session checks the values."""

    type: Literal["experiment"]
    session: _Name
    experiment: _Name
    results: list[Result]
    groups: dict[str, _Name] = {}
    progress: float = 1.0
    stopped: bool = False
    always_valid: bool = False
    unusable_groups: Refusals | None = None
    #: Set only in a replay, on a record that an earlier format judged.
    waived: "Waived | None" = None

    @property
    def ends(self) -> bool:
        return self.stopped or self.progress >= 1

    def obeys(self, rule: "Rule") -> bool:
        return self.waived is None or rule not in self.waived.rules


#: The rules that came after the first format with experiments. `meanings.py` says which format brought each.
Rule = Literal["always_valid_evidence", "fixed_sides", "bare_stop_opens_nothing"]


class Waived:
    """JSON cannot spell this class either."""

    def __init__(self, rules: frozenset[Rule]) -> None:
        self.rules = rules


class PlannedMetric(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    name: _Name
    role: Role
    good: Direction | None = None
    margin: float | None = None
    relative: bool = False
    weight: float = 1.0
    groups: dict[str, _Name] = {}
    meta: Any = None


class Plan(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """Starts an experiment whose variants get verdicts. It and the next two kinds refuse an unknown field."""

    type: Literal["plan"]
    session: _Name
    experiment: _Name
    variants: list[_Name]
    metrics: list[PlannedMetric]
    split: dict[_Name, float] | None = None
    earliest: float = 0.5
    harm_alpha: float = 0.05
    margin_alpha: float = 0.05
    groups: dict[str, _Name] = {}
    meta: Any = None
    date: str | None = None


class Estimate(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """One result in a look, with or without evidence."""

    variant: _Name
    metric: _Name
    estimate: float | None = None
    std_error: float | None = None


class Look(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    type: Literal["look"]
    session: _Name
    experiment: _Name
    results: list[Estimate] = []
    progress: float | None = None
    users: dict[_Name, float] = {}
    dropped: list[_Name] = []
    stopped: bool = False
    date: str | None = None


class Retract(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    type: Literal["retract"]
    session: _Name
    experiment: _Name
    reason: str
    date: str | None = None


class Open(msgspec.Struct):
    session: str
    settings: Settings


class Close(msgspec.Struct):
    session: str


class Unusable(msgspec.Struct):
    #: None if the record does not say.
    session: str | None
    refusal: Refusal
    is_open: bool = False


PlanRecord = Plan | Look | Retract
#: The records that name an experiment.
OfExperiment = Experiment | PlanRecord
Record = Hypothesis | OfExperiment | Open | Close | Unusable
