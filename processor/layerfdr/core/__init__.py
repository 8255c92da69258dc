"""Sessions, and the engine that finds them by name. No I/O."""
