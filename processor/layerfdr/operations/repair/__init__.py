"""The repair: append what the topics have lost, and rebuild the changelog, by replaying the input."""

from layerfdr.operations.repair.diagnosis import BeyondRepair, Diagnosis, diagnose
from layerfdr.operations.repair.rebuild import AppendedCounts, rebuild

__all__ = ["AppendedCounts", "BeyondRepair", "Diagnosis", "diagnose", "rebuild"]
