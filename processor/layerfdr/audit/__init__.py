"""The audit: replay the committed input through the engine, and compare with what the topics hold."""

from layerfdr.audit.course import audit
from layerfdr.audit.report import Finding, Report

__all__ = ["Finding", "Report", "audit"]
