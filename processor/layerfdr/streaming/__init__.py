"""The engine on Kafka, exactly once. docs/architecture.md gives the path of a record."""
