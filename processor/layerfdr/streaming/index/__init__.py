"""A read-only copy of the sessions' committed state, for whatever shows them or sends to them."""
