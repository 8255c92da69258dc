"""Online false discovery rate control in several groupings at once."""

from layerfdr.decision import Decision, Effect, LayerDecision
from layerfdr.errors import LayerFDRError, Refusal, StateError
from layerfdr.session import Session
from layerfdr.stats.guarantees import Guarantee
from layerfdr.stats.methods import METHODS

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
