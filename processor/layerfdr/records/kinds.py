"""The input records, once parsed."""

from typing import Any, Literal

import msgspec

from layerfdr.errors import Refusal
from layerfdr.stats.evidence import Alternative
from layerfdr.stats.settings import Settings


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


Record = Hypothesis | Open | Close | Unusable
