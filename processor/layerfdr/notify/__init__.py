"""`layerfdr notify`: decisions go from a feed (Kafka, or a state file) to destinations (a webhook, chat, a table)."""
