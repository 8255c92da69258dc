"""What the file reader needs to know of an experimentation platform's export. Each platform's package has its own."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from layerfdr.sources.files.experiments.controls import ArmRows


class PlatformExport(ArmRows):
    """A table with a row for each arm, which holds the platform's own evidence against the control."""

    #: For a user who has given such a file without the flags that read it.
    advice: ClassVar[str]

    @staticmethod
    @abstractmethod
    def has_header(names: Sequence[str]) -> bool: ...
