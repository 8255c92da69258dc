"""Each arm's counts and planned share, from which a look's traffic split and its growth are checked."""

from collections.abc import Sequence
from typing import Any

from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.cells import NumberReader, as_text, is_missing, roughly
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.experiments.arms import LongArms, WideArms
from layerfdr.sources.files.options import ReadOptions

#: The arms of a table that does not name them.
CONTROL, TREATMENT = "control", "treatment"
#: Arms within this ratio were most likely meant to be equal. The nearest usual split, 60/40, is beyond it.
NEARLY_EQUAL = 1.4


class ArmSizes:
    def __init__(self, columns: Columns, options: ReadOptions, shape: LongArms | WideArms) -> None:
        self._names, self._options = columns.names, options
        shares: list[int | None] = [None] * len(shape.readers)
        if options.arm_affixes and not options.split_equal:
            shares = [columns.of_arm("split", affix) for affix in options.arm_affixes]
        elif "split" in options.columns:
            shares = [columns.given("split")]
        elif not options.split_equal:
            shares = [next((at for at in columns.called("split") if at != columns.given("arm")), None)]
        #: The column that names a row's arm, or a wide table's treatment.
        self._name = columns.arm_names(shape.ids)
        if self._name is None:
            self._name = next(iter(columns.called("arm")), None)
        self._arms = list(zip(shape.readers, shares, strict=True))[::-1]
        self.numeric = [share for share in shares if share is not None]

    def add_to(self, look: dict[str, Any], line: int, cells: Sequence[Any], numbers: NumberReader) -> None:
        """Adds `users`, `conversions` and `split`, by arm. Shares that no flag names are only used for a warning."""
        look |= {"users": {}, "conversions": {}, "split": {}}
        split = look["split"]
        arm = TREATMENT if self._name is None else as_text(cells[self._name])
        for name, (reader, share) in zip((arm, CONTROL), self._arms, strict=False):
            if self._options.split_equal:
                split[name] = 1.0
            elif share is not None and self._options.has_split:
                split[name] = numbers.number(cells[share], "planned share", line)
                if split[name] <= 0:
                    raise Refusal("invalid_field", f"the planned share must be above 0, not {shown(cells[share])}")
            elif share is not None and (found := roughly(cells[share]) or 0) > 0:
                split[name] = found
            for counts, at in ((look["users"], reader.users), (look["conversions"], reader.conversions)):
                if at is not None and not is_missing(cells[at]):
                    counts[name] = numbers.count(cells[at], self._names[at], line)
