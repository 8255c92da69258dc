"""Results as people have them, turned into the records that the engine reads."""
