"""Online false discovery rate control in several groupings at once."""

import sys
from typing import TYPE_CHECKING

from layerfdr.common.old_imports import OldImports, old_attribute
from layerfdr.engine.decision import Check, Decision, Effect, LayerDecision
from layerfdr.engine.session import Session
from layerfdr.errors import LayerFDRError, Refusal, StateError
from layerfdr.stats.guarantees import Guarantee
from layerfdr.stats.methods import METHODS
from layerfdr.stats.verdicts import Verdict

sys.meta_path.append(OldImports())
if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = old_attribute

__all__ = [
    "METHODS",
    "Check",
    "Decision",
    "Effect",
    "Guarantee",
    "LayerDecision",
    "LayerFDRError",
    "Refusal",
    "Session",
    "StateError",
    "Verdict",
]
