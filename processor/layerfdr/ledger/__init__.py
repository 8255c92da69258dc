"""The parts of a session: checking a record, remembering it, wording its decisions, and storing all that."""
