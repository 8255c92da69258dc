"""The stream processor. docs/architecture.md gives the path of a record, and the reasons."""
