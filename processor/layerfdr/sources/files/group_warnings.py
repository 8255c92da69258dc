"""Signs that a file's groups are not those that were meant."""

import unicodedata
from collections.abc import Iterator, Mapping

from layerfdr.engine.decision import Decision
from layerfdr.errors import shown

#: So many groups are compared at most, which bounds the memory.
_SPELLINGS = 20_000


def plain_spelling(name: str) -> str:
    """The same for names that look alike."""
    return unicodedata.normalize("NFKC", name).casefold().strip().rstrip(".")


class GroupWarnings:
    """Finds groups that differ only in case, in padding, in a last full stop, or in how their letters are encoded."""

    def __init__(self) -> None:
        self._seen: set[tuple[str, str]] = set()
        self._firsts: dict[tuple[str, str], str] = {}
        self._twins: dict[str, tuple[str, str]] = {}

    def knows(self, groups: Mapping[str, str]) -> bool:
        """A quick way to tell that a hypothesis's decision need not be added."""
        return self._seen.issuperset(groups.items()) or len(self._seen) >= _SPELLINGS

    def add(self, decision: Decision) -> None:
        for layer, part in decision.layers.items():
            if (group := part.group) and (layer, group) not in self._seen and len(self._seen) < _SPELLINGS:
                self._seen.add((layer, group))
                if (first := self._firsts.setdefault((layer, plain_spelling(group)), group)) != group:
                    self._twins.setdefault(layer, (first, group))

    def warnings(self) -> Iterator[str]:
        for layer, (first, second) in self._twins.items():
            yield (
                f"in layer {shown(layer)}, {shown(first)} and {shown(second)} look alike, but count as two groups. "
                "If they are one, spell and encode it one way."
            )
