"""The audit: replay the committed input through the engine, and compare with what the topics hold."""

from layerfdr.operations.audit.replay import audit
from layerfdr.operations.audit.report import Finding, Report

__all__ = ["Finding", "Report", "audit"]
