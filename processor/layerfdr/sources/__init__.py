"""Where results come from. Each source turns them into the records that the engine reads."""
