"""Errors, split by whose fault they are."""

from collections.abc import Iterable
from typing import Literal

Code = Literal[
    "malformed",
    "invalid_field",
    "missing_group",
    "conflicting_id",
    "invalid_settings",
    "settings_conflict",
    "session_closed",
    "too_large",
]


class LayerFDRError(Exception):
    """Something that the user can put right. The message names the cause, and the remedy if there is one."""


class Refusal(LayerFDRError, ValueError):
    """A record is the sender's fault. It spends nothing, and on Kafka it becomes a dead letter."""

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class StateError(LayerFDRError, ValueError):
    """Stored state cannot be trusted, so going on would give wrong decisions."""


class Disagreement(StateError):
    """A partition's topics no longer fit together, in a way that a replay may mend."""

    def __init__(self, cause: str, otherwise: str = "") -> None:
        super().__init__(cause, otherwise)
        self.cause, self.otherwise = cause, otherwise

    def __str__(self) -> str:
        return f"{self.cause}. Going on would repeat decisions or leave a hole. Run `layerfdr repair`{self.otherwise}."


class Damaged(LayerFDRError):
    """A batch on a topic does not match its checksum. Reading it again would not help."""

    def __init__(self, topic: str, partition: int, offset: int) -> None:
        super().__init__(topic, partition, offset)
        self.topic, self.partition, self.offset = topic, partition, offset

    def __str__(self) -> str:
        return (
            f"{self.topic}, partition {self.partition}, has a damaged batch at offset {self.offset}: it does not "
            "match its checksum. Make an intact replica the leader, or restore the broker's segment from a backup."
        )


def shown(value: object) -> str:
    """A user's value as it may stand in a message: short, and with control characters escaped."""
    try:
        text = repr(value)
    except ValueError:  # Python will not print an integer of thousands of digits.
        return "a huge number"
    return text if len(text) <= 80 else text[:76] + "..."


def suggestion(word: object, choices: Iterable[str], likeness: float = 0.6) -> str:
    """The end of a message that offers the choice nearest to a misspelt word, if one is near."""
    from difflib import get_close_matches

    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word[:100].casefold(), by_folded, 1, likeness) if isinstance(word, str) else []
    return f"; did you mean {shown(by_folded[nearest[0]])}?" if nearest else ""
