"""Online false discovery rate control in several groupings at once."""

import sys

from layerfdr.base.moved import OldPaths
from layerfdr.core.session import Session
from layerfdr.errors import LayerFDRError, Refusal, StateError
from layerfdr.ledger.decision import Decision, Effect, LayerDecision
from layerfdr.stats.guarantees import Guarantee
from layerfdr.stats.methods import METHODS

sys.meta_path.append(OldPaths())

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
