"""Online false discovery rate control in several groupings at once."""

import sys
from typing import TYPE_CHECKING

from layerfdr.base.moved import OldPaths, old_attribute
from layerfdr.core.session import Session
from layerfdr.errors import LayerFDRError, Refusal, StateError
from layerfdr.ledger.decision import Decision, Effect, LayerDecision
from layerfdr.stats.guarantees import Guarantee
from layerfdr.stats.methods import METHODS

sys.meta_path.append(OldPaths())
if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = old_attribute

__all__ = [
    "METHODS",
    "Decision",
    "Effect",
    "Guarantee",
    "LayerDecision",
    "LayerFDRError",
    "Refusal",
    "Session",
    "StateError",
]
