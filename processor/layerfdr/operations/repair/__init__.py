"""The repair: append what the topics have lost, and rebuild the changelog, by replaying the input."""

from layerfdr.operations.repair.diagnosis import BeyondRepair, Plan, make_plan
from layerfdr.operations.repair.rebuild import Appended, rebuild

__all__ = ["Appended", "BeyondRepair", "Plan", "make_plan", "rebuild"]
