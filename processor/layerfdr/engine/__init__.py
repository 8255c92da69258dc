"""Bytes in, decisions out: records, sessions, experiments and snapshots. No I/O, no clock and no random number."""

from layerfdr.engine.engine import Engine, Outcome, decisions_in

__all__ = ["Engine", "Outcome", "decisions_in"]
