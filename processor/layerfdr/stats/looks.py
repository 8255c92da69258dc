"""Looks at a running experiment. Each has a share s, and a hypothesis keeps P = min(1, the least p/s so far).

An experiment's shares sum to at most 1, so P is a valid p-value however its looks depend on each other, and
whenever its owner stops. Its policy, in `policies.py`, sets the shares.
"""

from collections.abc import Sequence

import msgspec


class CountedLook(msgspec.Struct, array_like=True, gc=False):
    """One hypothesis's evidence in a look that counted."""

    p_value: float
    share: float
    #: Only of a two-sided test; and the standard error only if the p-value came from it.
    estimate: float | None = None
    std_error: float | None = None


class Planned(msgspec.Struct, gc=False):
    """A hypothesis of an experiment. The start fixes its first five fields, and no look moves them."""

    #: Its index in the start's order, from 0.
    index: int
    #: In each layer; empty in the layer `hypothesis`.
    groups: Sequence[str]
    #: After learning.
    weight: float
    #: In each layer; None where that was not pending.
    levels: Sequence[float | None]
    #: b, the least of them; infinite if no layer was pending.
    bound: float
    #: P, and the look with the least p/s.
    p_value: float = 1.0
    best: CountedLook | None = None
    refunded: bool = False
    #: Its decision's number; 0 until it has one.
    seq: int = 0

    def take(self, look: CountedLook) -> bool:
        """Returns whether it is the best look so far."""
        scaled, best = look.p_value / look.share, self.best
        if best is not None and scaled >= best.p_value / best.share:
            return False
        self.best = look
        if scaled < 1:
            self.p_value = scaled
        return True
