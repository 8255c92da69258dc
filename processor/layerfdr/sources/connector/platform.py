"""What a connector needs to know of a platform, in terms that are no one platform's.

Any of these may read from the platform, and raise `Unreadable`. A `Refusal` says that one experiment is unusable.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, ClassVar, NamedTuple

from layerfdr.errors import shown
from layerfdr.stats.two_sample import Difference, Estimate
from layerfdr.stats.verdicts import Direction, Role

#: Of a record.
Fields = dict[str, Any]


def moment(text: str) -> datetime | None:
    """None for anything that is no date, such as "". One with no time zone is in UTC."""
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        return None
    return parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)


class Arm(NamedTuple):
    id: str
    name: str
    #: Of the users, as planned, if the platform says.
    share: float | None


class Metric(NamedTuple):
    name: str
    good: Direction


class Comparison(ABC):
    """One variant's metric against the control's, over all the data so far."""

    @abstractmethod
    def test(self, always_valid: bool) -> Difference | None:
        """A two-sided p-value, with the change as a share of the control."""

    @abstractmethod
    def estimate(self, relative: bool, margin: float) -> Estimate | None:
        """For a plan's look, as `stats.two_sample.change` gives it: from an ordinary, fixed-sample analysis."""


@dataclass(frozen=True)
class Results:
    """An experiment's newest analysis."""

    taken: datetime
    #: By the ids of a variant and a metric. Those with no evidence are left out.
    comparisons: Mapping[tuple[str, str], Comparison]
    #: By arm. Empty if they cannot be told apart.
    users: dict[str, float]
    #: By id, where the analysis gives them.
    metric_names: dict[str, str]
    #: Whether the platform calls it a sequential test; and whether a new experiment may rely on that.
    sequential: bool
    always_valid: bool
    #: Why none of it may be used as evidence.
    fault: str | None
    #: Whether that is a broken traffic split, which no refresh mends.
    split_is_broken: bool
    #: What a person should know when the experiment starts; and, by a metric's id, whenever its results are used.
    caveats: Sequence[str] = ()
    doubts: Mapping[str, str] = field(default_factory=dict)


class Experiment(ABC):
    """One run of an experiment, on one randomisation."""

    #: Its name in the session, which must never change; its name on the platform; and its page there.
    name: str
    title: str
    link: str
    #: What its name begins with, as do those of the same experiment's other runs, and no others.
    prefix: str
    #: All that a `--metrics` file may call it.
    aliases: Sequence[str]
    start: datetime
    end: datetime | None
    stopped: bool
    #: A later run of the same experiment has taken its place.
    superseded: bool
    #: The control is first.
    arms: list[Arm]

    @property
    def label(self) -> str:
        return f"experiment {shown(self.title)} ({self.name})"

    @abstractmethod
    def metrics(self, role: Role) -> list[str]:
        """Their ids. They come from the experiment's settings, so which of them have data does not matter."""

    @abstractmethod
    def group(self, layer: str) -> object:
        """In any layer but `metric`."""

    @abstractmethod
    def custom_field(self, key: str) -> object: ...

    @abstractmethod
    def read_results(self) -> Results | None: ...


class Platform(ABC):
    """It lasts for one round, and so may keep what it has read."""

    name: ClassVar[str]
    #: The layers of a new session; and all that need no custom field.
    default_layers: ClassVar[Sequence[str]]
    built_in_layers: ClassVar[Sequence[str]]
    #: A sentence for an owner whose experiment has ended here.
    how_to_rerun: ClassVar[str]

    @abstractmethod
    def experiments(self, expected: Collection[str] = ()) -> list[Experiment]:
        """All that can be tested. One of the `expected` names that is left out will be stopped, for good."""

    @abstractmethod
    def custom_fields(self) -> Collection[str] | None:
        """The keys that any listed experiment has; None if the listing was empty."""

    @abstractmethod
    def metrics(self) -> Mapping[str, Metric]:
        """By id."""

    @abstractmethod
    def start_in(self, name: str) -> datetime | None:
        """When the experiment with this name started; None for a name that is not one of this platform's."""
